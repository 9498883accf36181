"""Demand, competition and destinations, from trips and pings."""
