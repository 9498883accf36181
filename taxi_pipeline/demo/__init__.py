"""A synthetic city with a taxi fleet, generated from a seed."""

from taxi_pipeline.demo.folder import write_demo

__all__ = ["write_demo"]
