"""Streets, fastest paths and zones."""
