"""One day's activity as arrays, with its trips, and the stays that its stands make up."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from taxi_pipeline.arrays import Floats, Ints
from taxi_pipeline.compiled import kernel
from taxi_pipeline.config import FareSettings
from taxi_pipeline.drivers.activity import DRIVING, GONE, HIRED, SILENT, STANDING, STATES
from taxi_pipeline.fares import fares
from taxi_pipeline.geo import Plane
from taxi_pipeline.period import SECOND
from taxi_pipeline.traces.stored import instants

# Stands are one stay if the taxi only moved up between them.
MOVE_UP_S, MOVE_UP_M = 180, 600
# A stay ends in a pick-up if that follows within this much driving.
SOON_S = 300


class Stays(NamedTuple):
    """Each holds the legs `first:end`, and lies where the taxi stood longest."""

    first: Ints
    end: Ints
    longest: Ints
    pickup: Ints
    """The hired leg that it ends in, or -1."""


@dataclass(frozen=True)
class Logbook:
    """Legs by vehicle and time. Times count from the period's start, and reach beyond it."""

    edges_s: Floats
    vehicle_ids: pd.Index
    vehicle: Ints
    time_s: Floats
    xy: Floats
    state: Ints
    length_m: Floats
    trips: pd.DataFrame
    """The kept ones: `leg`, `duration_s`, `distance_m` and `fare`. The next leg starts where
    and when a trip ends."""

    @classmethod
    def of(
        cls,
        activity: pd.DataFrame,
        trips: pd.DataFrame,
        edges: Ints,
        plane: Plane,
        tariff: FareSettings,
    ) -> Self:
        """From the tables of those names. `edges` are the intervals' edges, as instants."""
        vehicle, ids = pd.factorize(activity["vehicle_id"])
        ids = pd.Index(np.asarray(ids), dtype="str")
        state = pd.Categorical(activity["state"], STATES).codes.astype(np.int8)
        time, hired = instants(activity["time"]), np.flatnonzero(state == HIRED)
        legs = pd.DataFrame({"vehicle": vehicle[hired], "time": time[hired], "leg": hired})
        kept = trips[["duration_s", "distance_m"]].assign(
            vehicle=ids.get_indexer(trips["vehicle_id"]), time=instants(trips["pickup_time"])
        )
        kept = legs.merge(kept).drop(columns=["vehicle", "time"])
        return cls(
            (edges - edges[0]) / SECOND,
            ids,
            vehicle.astype(np.int32),
            (time - edges[0]) / SECOND,
            plane.project(activity["lon"], activity["lat"]),
            state,
            activity["length_m"].to_numpy(),
            kept.assign(fare=fares(kept["distance_m"], kept["duration_s"], tariff)),
        )

    @cached_property
    def end_s(self) -> Floats:
        """When each leg ends. One that is GONE takes no time."""
        return np.where(self.state == GONE, self.time_s, np.roll(self.time_s, -1))

    @cached_property
    def stays(self) -> Stays:
        return _stays(self.state, self.time_s, self.xy)

    def interval_at(self, time_s: Floats) -> Ints:
        """The nearest interval, for a time outside the period."""
        return np.searchsorted(self.edges_s[1:-1], time_s, side="right")

    def inside_s(self, begin_s: Floats, end_s: Floats, interval: int | None = None) -> Floats:
        """How much of each span lies in an interval, or else in the period."""
        low, high = self.edges_s[[0, -1] if interval is None else [interval, interval + 1]]
        return np.asarray(np.maximum(np.minimum(end_s, high) - np.maximum(begin_s, low), 0))


@kernel
def _stays(state: Ints, time_s: Floats, xy: Floats) -> Stays:
    found = np.empty((4, len(state)), np.int32)
    first, end, longest, pickup = found[0], found[1], found[2], found[3]
    count, is_open = 0, False
    for leg in range(len(state)):
        stay = count - 1
        if state[leg] == STANDING or state[leg] == SILENT:
            if is_open:
                left = end[stay]
                moved_m = np.hypot(xy[leg, 0] - xy[left, 0], xy[leg, 1] - xy[left, 1])
                is_open = time_s[leg] - time_s[left] <= MOVE_UP_S and moved_m <= MOVE_UP_M
            if not is_open:
                stay, count, is_open = count, count + 1, True
                first[stay], longest[stay], pickup[stay] = leg, leg, -1
            end[stay], best = leg + 1, longest[stay]
            if time_s[leg + 1] - time_s[leg] > time_s[best + 1] - time_s[best]:
                longest[stay] = leg
        elif state[leg] != DRIVING:
            if is_open and state[leg] == HIRED and time_s[leg] - time_s[end[stay]] <= SOON_S:
                pickup[stay] = leg
            is_open = False
    return Stays(
        first[:count].copy(), end[:count].copy(), longest[:count].copy(), pickup[:count].copy()
    )
