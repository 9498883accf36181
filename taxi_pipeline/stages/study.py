"""One day's study period, as it lies in the stored tables of the local days that it touches."""

import datetime as dt
from functools import cached_property

import numpy as np
import pandas as pd

from taxi_pipeline.config import Settings
from taxi_pipeline.estimate.pooling import PooledPeriods
from taxi_pipeline.estimate.watch import snapshot_instants
from taxi_pipeline.memory import release_memory
from taxi_pipeline.network.graph import Network
from taxi_pipeline.period import (
    HOUR,
    SECOND,
    edge_instants,
    interval_names,
    interval_of,
    local_day,
)
from taxi_pipeline.stages.run import Run
from taxi_pipeline.traces.stored import StoredPings, instants

NODES = ("pickup_node", "dropoff_node")
POSITIONS = ("pickup_lon", "pickup_lat", "dropoff_lon", "dropoff_lat")
EXTENT = ("distance_m", "duration_s")


def source_days(settings: Settings, day: dt.date) -> list[dt.date]:
    """The local days whose pings or trips can reach into this day's period."""
    start, *_, end = edge_instants(day, settings.period, settings.timezone)
    earliest = start - max(int(settings.cleaning.max_trip_s * SECOND), _margin(settings))
    return _days_between(earliest, end + _margin(settings), settings.timezone)


class Study:
    def __init__(self, run: Run, day: dt.date) -> None:
        self._run, self.day = run, day
        self.edges = edge_instants(day, run.settings.period, run.settings.timezone)
        self.sources = [d for d in source_days(run.settings, day) if "snap" in run.record(d)]

    def all_trips(self, *columns: str) -> pd.DataFrame:
        """Of all source days, by vehicle and time. `interval` is -1 outside the period.

        A large fleet's trips fill much memory, so only the columns asked for are read.
        """
        names = ["vehicle_id", "pickup_time", *columns]
        days = (self._run.store.read("trips", day, names) for day in self.sources)
        trips = pd.concat(days, ignore_index=True)
        if len(self.sources) > 1:
            trips = trips.sort_values(["vehicle_id", "pickup_time"], ignore_index=True)
        release_memory()
        return trips.assign(interval=interval_of(instants(trips["pickup_time"]), self.edges))

    def trips(self, *columns: str) -> pd.DataFrame:
        """Those picked up in the period."""
        trips = self.all_trips(*columns)
        return trips[trips["interval"] >= 0]

    @cached_property
    def pings(self) -> StoredPings:
        """Of the vehicles with a kept trip on a day of the period. The others are parked."""
        settings, (start, *_, end) = self._run.settings, self.edges.tolist()
        own_days = _days_between(start, end - 1, settings.timezone)
        trips = self.all_trips()
        midnights = trips["pickup_time"].dt.tz_localize(None).dt.normalize()
        working = trips["vehicle_id"][midnights.isin(pd.to_datetime(own_days))]
        span = (start - _margin(settings), end + _margin(settings))
        days = [day for day in _days_between(*span, settings.timezone) if day in self.sources]
        files = [self._run.store.path("pings", day) for day in days]
        return StoredPings(files, span, pd.Index(working.unique()))


def on_network(trips: pd.DataFrame, network: Network) -> pd.DataFrame:
    """The trips with a node at both ends, and those as positions `pickup` and `dropoff`."""
    nodes = trips[list(NODES)].dropna()
    pickup, dropoff = (
        network.positions(nodes[end].to_numpy(network.node_ids.dtype)) for end in nodes
    )
    return trips.drop(columns=nodes.columns).loc[nodes.index].assign(pickup=pickup, dropoff=dropoff)


def pool_days(run: Run, studies: list[Study], network: Network) -> PooledPeriods:
    names = pd.Index(interval_names(run.settings.period))
    hours, snapshots = np.zeros(len(names)), np.zeros(len(names), int)
    trips, vacant = [], []
    for study in studies:
        pings = run.record(study.day)["observe"].facts["pings"]
        watched = np.array([pings.get(name, 0) > 0 for name in names])
        moments = interval_of(snapshot_instants(study.edges, run.settings.density), study.edges)
        hours += watched * np.diff(study.edges) / HOUR
        snapshots += watched * np.bincount(moments, minlength=len(names))
        taxis = run.store.read("snapshots", study.day, ["interval", "time", "lon", "lat"])
        interval = names.get_indexer(taxis["interval"])
        vacant.append(taxis.assign(day=study.day.toordinal(), interval=interval))
        kept = on_network(study.trips(*NODES), network)
        trips.append(kept[["interval", "pickup", "dropoff"]])
    return PooledPeriods(pd.concat(trips), pd.concat(vacant, ignore_index=True), hours, snapshots)


def _margin(settings: Settings) -> int:
    return int(max(settings.cleaning.max_silence_s, settings.density.max_age_s) * SECOND)


def _days_between(first: int, last: int, timezone: str) -> list[dt.date]:
    return list(pd.date_range(local_day(int(first), timezone), local_day(int(last), timezone)).date)
