"""The real vacant taxis on duty that were nearest to each request, but for the one that served.

A taxi in a queue is no rival on the street: what it goes on to pick up counts as its rank's.
"""

from typing import NamedTuple

import numpy as np

from taxi_pipeline.arrays import Floats, Ints
from taxi_pipeline.compiled import lean_kernel
from taxi_pipeline.drivers.duty import QUEUEING
from taxi_pipeline.drivers.searches import Searches

NOBODY = -1


class Rivals(NamedTuple):
    """Request × the nearest first. Distances are right-angle, and infinite for NOBODY."""

    distance_m: Floats
    vehicle: Ints


def nearest_rivals(searches: Searches, count: int, every: int = 1) -> Rivals:
    """For each of the requests, or for every so many."""
    requests, order = searches.requests.iloc[::every], np.argsort(searches.begin_s, kind="stable")
    order = order[searches.doing[order] != QUEUEING]
    begin_s, end_s = searches.begin_s[order], searches.end_s[order]
    origin = searches.where_at(searches.begin_s)[order]
    velocity = (searches.where_at(searches.end_s)[order] - origin) / (end_s - begin_s)[:, None]
    legs = np.column_stack([begin_s, end_s, origin, velocity])
    vehicle = searches.logbook.vehicle[searches.leg[order]].astype(np.int64)
    shape, taxis = (len(requests), count), len(searches.logbook.vehicle_ids)
    rivals = Rivals(np.full(shape, np.inf), np.full(shape, NOBODY))
    asked = np.array(requests[["time_s", "x", "y", "vehicle"]], float, order="C")
    present = np.zeros((6, taxis))
    present[1] = -np.inf
    _fill(legs, vehicle, asked, present, np.empty(taxis), rivals)
    return rivals


@lean_kernel
def _fill(
    legs: Floats, vehicle: Ints, requests: Floats, present: Floats, apart: Floats, rivals: Rivals
) -> None:
    """`present` holds each taxi's latest leg, so that a request takes one pass over the taxis."""
    begin_s, end_s, x, y = present[0], present[1], present[2], present[3]
    leg, last = 0, rivals.vehicle.shape[1] - 1
    for index in range(len(requests)):
        now, to_x, to_y = requests[index, 0], requests[index, 1], requests[index, 2]
        while leg < len(legs) and legs[leg, 0] <= now:
            for column in range(6):
                present[column, vehicle[leg]] = legs[leg, column]
            leg += 1
        for taxi in range(len(apart)):
            since = now - begin_s[taxi]
            east = abs(x[taxi] + since * present[4, taxi] - to_x)
            north = abs(y[taxi] + since * present[5, taxi] - to_y)
            apart[taxi] = east + north if now < end_s[taxi] else np.inf
        apart[int(requests[index, 3])] = np.inf
        distance_m, who = rivals.distance_m[index], rivals.vehicle[index]
        furthest_m = distance_m[last]
        for taxi in range(len(apart)):
            if apart[taxi] < furthest_m:
                slot = last
                while slot and distance_m[slot - 1] > apart[taxi]:
                    distance_m[slot], who[slot] = distance_m[slot - 1], who[slot - 1]
                    slot -= 1
                distance_m[slot], who[slot] = apart[taxi], taxi
                furthest_m = distance_m[last]
