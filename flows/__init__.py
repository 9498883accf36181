"""Prefect flows and the command line. Installed as `taxi_pipeline_flows`."""
