"""The judge `replay`: followers compete with the recorded taxis, and each other, for the requests.

On the street a request goes to the nearest vacant taxi in reach. The taxi that really served it is
left out: it is near because it served, and as a rival it would count twice. At a rank a request
goes to whoever joined first. Followers replace as many hours of real taxis, drawn anew each run.
"""

from typing import NamedTuple

import numpy as np

from taxi_pipeline.arrays import Flags, Floats, Ints, group
from taxi_pipeline.compiled import inlined, lean_kernel
from taxi_pipeline.drivers.queues import served_visits
from taxi_pipeline.drivers.rivals import NOBODY, Rivals, nearest_rivals
from taxi_pipeline.drivers.searches import Searches
from taxi_pipeline.judges.followers import (
    Arena,
    Course,
    Records,
    carry,
    fall_vacant,
    next_leg,
    pay_for_leg,
)

RIVALS_KEPT = 10
# A row of the log of searches: where and when one began, and when it ended.
NODE, BEGAN_S, ENDED_S = range(3)
MAX_SEARCHES = 64


class RealTaxis(NamedTuple):
    rivals: Rivals
    queue_start: Ints
    """Per rank, where its taxis start in the next two, in the order of joining."""
    joined_s: Floats
    queuer: Ints
    shifts: Floats
    """Per taxi: its time on duty as a share of the period, or nothing if followers are added."""

    @classmethod
    def of(cls, searches: Searches, ranks: int, *, added: bool) -> "RealTaxis":
        duty = searches.duty
        visits = served_visits(duty)
        visits = visits[visits["left_s"] >= 0]
        shifts = duty.seconds_by_vehicle() / duty.logbook.edges_s[-1]
        return cls(
            nearest_rivals(searches, 1 if added else RIVALS_KEPT),
            group(visits["rank"].to_numpy(), ranks)[0],
            visits["joined_s"].to_numpy(float, copy=True),
            visits["vehicle"].to_numpy(np.int64, copy=True),
            shifts * (not added),
        )

    def replaced(self, followers: int, chooser: np.random.Generator) -> Flags:
        order = chooser.permutation(len(self.shifts))
        shifts, gone = self.shifts[order], np.zeros(len(self.shifts), bool)
        gone[order] = (np.cumsum(shifts) - shifts / 2 < followers) & (shifts > 0)
        return gone


def replay_run(
    arena: Arena, course: Course, real: RealTaxis, taxis: Records, replaced: Flags
) -> tuple[Floats, Floats]:
    """The books of these followers, and the log of the first one's searches."""
    books = np.zeros((len(taxis), len(arena.edges_s) - 1, 2))
    searches = np.full((MAX_SEARCHES, 3), np.nan)
    _run(arena, course, real, taxis, replaced, real.queue_start[:-1].copy(), books, searches)
    return books, searches[~np.isnan(searches[:, NODE])]


@lean_kernel
def _run(
    arena: Arena,
    course: Course,
    real: RealTaxis,
    taxis: Records,
    replaced: Flags,
    queue_head: Ints,
    books: Floats,
    searches: Floats,
) -> None:
    for taxi in taxis:
        fall_vacant(course, taxi, taxi.node, taxi.spot, 0.0)
    searches[0, NODE], searches[0, BEGAN_S], logged = taxis[0].node, 0.0, 0
    # A last turn, with no request, takes the taxis to the period's end.
    for index in range(len(arena.requests) + 1):
        over = index == len(arena.requests)
        request = arena.requests[index - over]
        now = arena.edges_s[-1] - 1e-6 if over else request.time_s
        nearest, nearest_m, first, first_s = NOBODY, np.inf, NOBODY, np.inf
        for number in range(len(taxis)):
            taxi = taxis[number]
            if taxi.begin_s > now:
                continue
            while taxi.end_s <= now:
                pay_for_leg(arena, taxi, taxi.end_s, books[number])
                next_leg(arena, course, taxi)
            east = taxi.x + (now - taxi.begin_s) * taxi.east - request.x
            north = taxi.y + (now - taxi.begin_s) * taxi.north - request.y
            if taxi.rank >= 0:
                if taxi.rank == request.rank and taxi.joined_s < first_s:
                    first, first_s = number, taxi.joined_s
            elif abs(east) + abs(north) < nearest_m and east**2 + north**2 <= request.reach_m**2:
                nearest, nearest_m = number, abs(east) + abs(north)
        if over:
            break
        winner, way_m = first, 0.0
        if request.rank >= 0 and _real_is_first(
            real, request.rank, min(first_s, now), replaced, queue_head
        ):
            continue
        if winner == NOBODY:
            if nearest == NOBODY or nearest_m >= _rival_m(real.rivals, index, replaced):
                continue
            winner, way_m = nearest, nearest_m
        taxi = taxis[winner]
        pay_for_leg(arena, taxi, now, books[winner])
        carry(arena, course, taxi, request, now, way_m, books[winner])
        if winner == 0 and logged < MAX_SEARCHES:
            searches[logged, ENDED_S], logged = now, logged + 1
            if logged < MAX_SEARCHES:
                searches[logged, NODE], searches[logged, BEGAN_S] = taxi.node, taxi.begin_s


@inlined
def _real_is_first(real: RealTaxis, rank: int, by_s: float, replaced: Flags, head: Ints) -> bool:
    """Whether a real taxi had joined by then. If so, it leaves the queue with the passenger."""
    while head[rank] < real.queue_start[rank + 1] and replaced[real.queuer[head[rank]]]:
        head[rank] += 1
    first = head[rank] < real.queue_start[rank + 1] and real.joined_s[head[rank]] <= by_s
    head[rank] += first
    return bool(first)


@inlined
def _rival_m(rivals: Rivals, request: int, replaced: Flags) -> float:
    """If all the rivals kept are replaced, the last of them stands in for the next."""
    slot, last = 0, rivals.vehicle.shape[1] - 1
    while slot < last and replaced[rivals.vehicle[request, slot]]:
        slot += 1
    return float(rivals.distance_m[request, slot])
