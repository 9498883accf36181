"""A stored policy as directions for a driver. Nothing here may import numba, which loads slowly."""

from taxi_pipeline.advice.advisor import Advisor

__all__ = ["Advisor"]
