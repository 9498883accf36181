"""One day's stored results, as the sections need them."""

import datetime as dt
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from taxi_pipeline.arrays import Floats, Ints
from taxi_pipeline.config import PeriodSettings
from taxi_pipeline.geo import Plane
from taxi_pipeline.period import HOUR, edge_instants, interval_names, local_day
from taxi_pipeline.storage.record import read_record
from taxi_pipeline.storage.store import Store


class ReportedDay:
    def __init__(self, store: Store, day: dt.date) -> None:
        self.store, self.day = store, day
        self.record = read_record(store, day)
        self.settings: dict[str, Any] = {
            key: value for entry in self.record.values() for key, value in entry.settings.items()
        }
        self._tables: dict[str, pd.DataFrame] = {}

    def table(self, name: str) -> pd.DataFrame:
        if name not in self._tables:
            self._tables[name] = self.store.read(name, self.day)
        return self._tables[name]

    @property
    def currency(self) -> str:
        return str(self.settings["fare.currency"])

    @property
    def per_hour(self) -> str:
        return f"{self.currency}/h"

    @property
    def cost_per_hour(self) -> float:
        return 60 * float(self.settings["fare.cost_per_minute"])

    @property
    def plane(self) -> Plane:
        return Plane(self.record["estimate"].facts["epsg"])

    @property
    def pooled_days(self) -> list[str]:
        return sorted(self.record["estimate"].facts["history"])

    @property
    def policy_of(self) -> str | None:
        """The day whose policy was scored held out and in replay."""
        day: str | None = self.record["evaluate"].facts["policy_of"]
        return day

    @cached_property
    def period(self) -> PeriodSettings:
        keys = ("start", "end", "interval_minutes")
        return PeriodSettings(**{key: self.settings[f"period.{key}"] for key in keys})

    @cached_property
    def intervals(self) -> dict[str, str]:
        """Each interval's name, and its span in words."""
        starts = interval_names(self.period)
        ends = [*starts[1:], self.period.end]
        return {start: f"{start} to {end}" for start, end in zip(starts, ends, strict=True)}

    @cached_property
    def _span(self) -> tuple[int, int]:
        edges = edge_instants(self.day, self.period, self.settings["timezone"])
        return int(edges[0]), int(edges[-1])

    @property
    def hours(self) -> float:
        return (self._span[1] - self._span[0]) / HOUR

    @cached_property
    def trips(self) -> pd.DataFrame:
        """Those picked up in the period, which may reach into the next day's table."""
        start, end = self._span
        days = sorted({self.day, local_day(end - 1, self.settings["timezone"])})
        stored = (day for day in days if self.store.path("trips", day).exists())
        trips = pd.concat(self.store.read("trips", day) for day in stored)
        first, last = pd.to_datetime([start, end], unit="us", utc=True)
        return trips[(trips["pickup_time"] >= first) & (trips["pickup_time"] < last)]

    @cached_property
    def nodes(self) -> pd.DataFrame:
        columns = ["node_id", "x_m", "y_m", "zone_id"]
        return self.store.read("nodes", self.day, columns).set_index("node_id")

    @cached_property
    def xy(self) -> Floats:
        return np.asarray(self.nodes[["x_m", "y_m"]], dtype=float)

    def rows_of(self, node_ids: pd.Series) -> Ints:
        """Where these nodes are in `nodes` and `xy`."""
        return np.asarray(self.nodes.index.get_indexer(node_ids))

    def points(self, rows: pd.DataFrame, prefix: str = "") -> Floats:
        return self.plane.project(rows[f"{prefix}lon"], rows[f"{prefix}lat"])

    @cached_property
    def drivers(self) -> pd.DataFrame:
        """The real taxis that reported in the period."""
        observed = self.table("observed").dropna()
        return observed[observed["reporting_h"] > 0]

    def drivers_mean(self, column: str) -> float:
        if self.drivers.empty:
            return np.nan
        return float(np.average(self.drivers[column], weights=self.drivers["reporting_h"]))

    def scores(self, basis: str) -> pd.DataFrame:
        """The whole period's scores, by strategy. Empty for a basis that the night lacks."""
        rows = self.table("evaluation")
        return rows[(rows["basis"] == basis) & (rows["interval"] == "all")].set_index("strategy")
