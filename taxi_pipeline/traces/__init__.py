"""From raw GPS files to clean pings and trips."""
