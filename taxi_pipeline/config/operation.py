"""Settings of the nightly job."""

from typing import Annotated

from pydantic import (
    Field,
)

from taxi_pipeline.config.values import Count, Section


class FeedSettings(Section):
    max_ratio: Annotated[float, Field(gt=1)] = 2
    """A day is held back if its pings or vehicles are this many times more or fewer than usual."""
    max_trip_ratio: Annotated[float, Field(gt=1)] = 3
    """The same for trips, which vary more."""


class ScheduleSettings(Section):
    cron: str = "0 3 * * *"
    """When `serve` starts a night, in the city's time zone."""


class DaskSettings(Section):
    scheduler: str | None = None
    """Address of a running Dask cluster. Unset: work on this machine."""
    workers: Count | None = None
    """Threads on this machine. Unset: one per core."""
