"""The strategy `drivers`: do what a recorded vacant taxi did, nearby and at about that time.

After a drop-off a follower takes up a taxi that had just dropped off. When that taxi's search ends,
as it does on finding a passenger, the follower takes up any other that was searching there. In a
queue it keeps its place instead, and gives up as readily as real taxis did at that rank.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.spatial import KDTree

from taxi_pipeline.arrays import Floats, Ints
from taxi_pipeline.drivers.activity import HIRED
from taxi_pipeline.drivers.duty import QUEUEING
from taxi_pipeline.drivers.searches import Searches

AFTER_DROPOFF, UNDER_WAY = range(2)
CHOICES = 8
SPOT_M, SLOT_S = 150, 3600
# In finding a taxi nearby, an hour's difference counts like this many metres.
METRES_PER_HOUR = 300
SAMPLE_EVERY_S = 120
MAX_LEGS = 500_000

LEG = np.dtype(
    [
        *[(name, "f4") for name in ("x", "y", "east", "north", "time_s", "length_m")],
        *[("doing", "i4"), ("rank", "i4")],
        ("spot", "i4"),  # where it ends, if the search ends with it; else -1
    ]
)


class Habits(NamedTuple):
    legs: NDArray[np.void]
    """Recorded searches, end to end. `east` and `north` are speeds."""
    choices: Ints
    """(AFTER_DROPOFF, UNDER_WAY) × time slot × spot × the legs to choose from."""
    patience_s: Floats
    """Per rank: the time queued for each taxi that gave up."""


NO_HABITS = Habits(np.zeros(0, LEG), np.zeros((2, 1, 0, CHOICES), np.int32), np.zeros(0))


def learn_habits(
    days: list[Searches], origin: Floats, ranks: int, visited: Floats
) -> tuple[Habits, Ints]:
    """Return them, and the spot of each point in `visited`, where followers will fall vacant.

    Positions count from `origin`. Those points only say where choices will be needed.
    """
    share = min(MAX_LEGS / max(sum(len(day.leg) for day in days), 1), 1)
    legs = pd.concat((_legs(day, origin, share) for day in days), ignore_index=True)
    last = legs[legs["last"]]
    ends = last[["x", "y"]].to_numpy() + last[["east", "north"]].to_numpy() * last[["time_s"]].to_numpy()
    squares, spot = np.unique(np.vstack([visited - origin, ends]) // SPOT_M, axis=0, return_inverse=True)
    legs["spot"] = -1
    legs.loc[last.index, "spot"] = spot.ravel()[len(visited) :]

    # A long stand is one leg, but must be as likely a choice as all the short ones of that time.
    ticks = np.diff(np.cumsum(legs["time_s"].to_numpy()) // SAMPLE_EVERY_S, prepend=0).astype(int)
    street = np.repeat(legs.index, ticks * (legs["doing"] != QUEUEING))
    slots = (np.arange(np.ceil(days[-1].logbook.edges_s[-1] / SLOT_S)) + 0.5) * SLOT_S
    kinds = [each if len(each) else legs.index for each in (legs.index[legs["fresh"]], street)]
    choices = [_nearest(legs.loc[each], (squares + 0.5) * SPOT_M, slots) for each in kinds]

    queued = legs[legs["doing"] == QUEUEING]
    leaves = ~queued["last"] & (legs["rank"].shift(-1)[queued.index] != queued["rank"])
    spent_s, gave_up = (np.bincount(queued["rank"], x, ranks) for x in (queued["time_s"], leaves))
    records = np.asarray(np.rec.fromarrays([legs[name] for name in LEG.names or ()], LEG)).view(LEG)
    habits = Habits(records, np.array(choices, np.int32), (spent_s + 600) / (gave_up + 1))
    return habits, spot.ravel()[: len(visited)]


def _legs(searches: Searches, origin: Floats, share: float) -> pd.DataFrame:
    """Of that share of the taxis."""
    logbook, leg, time_s = searches.logbook, searches.leg, searches.end_s - searches.begin_s
    begin, end = searches.where_at(searches.begin_s), searches.where_at(searches.end_s)
    figures = np.column_stack([begin - origin, (end - begin) / time_s[:, None], time_s])
    legs = pd.DataFrame(figures, columns=["x", "y", "east", "north", "time_s"]).assign(
        length_m=logbook.length_m[leg] * time_s / (logbook.end_s - logbook.time_s)[leg],
        doing=searches.duty.doing[leg],
        rank=searches.duty.rank[leg],
        begin_s=searches.begin_s,
        fresh=(logbook.state[leg - 1] == HIRED) & (searches.begin_s > 0),
        last=np.diff(leg, append=-1) != 1,
    )
    return legs[logbook.vehicle[leg] < np.ceil(share * len(logbook.vehicle_ids))]


def _nearest(legs: pd.DataFrame, spots: Floats, slots_s: Floats) -> Ints:
    scale = METRES_PER_HOUR / 3600
    tree = KDTree(np.column_stack([legs["x"], legs["y"], scale * legs["begin_s"]]))
    found = [
        tree.query(np.column_stack([spots, np.full(len(spots), scale * slot_s)]), CHOICES)[1]
        for slot_s in slots_s
    ]
    # With too few legs, the tree names one beyond the last.
    return np.asarray(legs.index.to_numpy()[np.array(found) % len(legs)])
