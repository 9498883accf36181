"""Monte Carlo: shifts of one taxi in the world that the estimates describe.

Two exact short cuts make it fast. Rather than a draw per link, a search draws one exponential
amount of *hazard*, and is matched on the link that uses it up; link a uses −log(1 − Σ_h p(a,h)).
And once a policy has led the taxi into a loop, whole laps are skipped by division.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from taxi_pipeline.arrays import Floats, Ints, offsets
from taxi_pipeline.compiled import inlined, int64, kernel, uint32
from taxi_pipeline.evaluate.draws import (
    Streams,
    advance,
    alias_table,
    bits_of,
    draw_from,
    seed_streams,
    uniform_of,
)
from taxi_pipeline.evaluate.ledger import book, score
from taxi_pipeline.evaluate.plans import Plan, fresh_goal, review_goal, route_link, wander_link
from taxi_pipeline.mdp.process import Process
from taxi_pipeline.workers import Workers, slices

# Records, so that what is needed together comes from memory together.
LINK = np.dtype([("time_s", np.float64), ("hazard", np.float32), ("head", np.uint32)])
APPROACH = np.dtype([("pickup", np.uint32), ("time_s", np.float32)])
RIDE = np.dtype([("dropoff", np.uint32), ("time_s", np.float32), ("fare", np.float32)])
SHIFTS_PER_PIECE = 50_000
Leg = tuple[int, int, float]


class World(NamedTuple):
    """All intervals' processes, packed for drawing. Each `_start` has a row per interval."""

    edges_s: Floats
    first_link: Ints
    links: NDArray[np.void]
    match_start: Ints
    match_table: NDArray[np.void]
    approach_start: Ints
    approaches: NDArray[np.void]
    ride_start: Ints
    ride_table: NDArray[np.void]
    rides: NDArray[np.void]


@dataclass(frozen=True)
class Trail:
    """Where shifts went: vacant time per link, and the legs driven after a match."""

    link_s: Floats
    leg_from: Ints
    leg_to: Ints
    leg_left_s: Floats
    """How much of the period was left when the leg began."""


def build_world(processes: list[Process], edges_s: Floats) -> World:
    def records(kind: np.dtype[np.void], *fields: Floats | Ints) -> NDArray[np.void]:
        return np.asarray(np.rec.fromarrays(fields, kind)).view(kind)

    def end_to_end(starts: list[Ints]) -> Ints:
        return np.array(starts) + offsets(np.array([start[-1] for start in starts]))[:-1, None]

    roads = processes[0].roads
    hazards = [-np.log1p(-np.minimum(each.steps.matched, 1 - 1e-15)) for each in processes]
    matches, rides = [each.matches for each in processes], [each.rides for each in processes]
    return World(
        edges_s,
        roads.first_link,
        np.array([records(LINK, roads.time_s, hazard, roads.head) for hazard in hazards]),
        end_to_end([each.link_start for each in matches]),
        np.concatenate([alias_table(each.link_start, each.chance) for each in matches]),
        end_to_end([each.node_start for each in matches]),
        np.concatenate([records(APPROACH, each.pickup, each.approach_s) for each in matches]),
        end_to_end([each.start for each in rides]),
        np.concatenate([alias_table(each.start, each.chance) for each in rides]),
        np.concatenate([records(RIDE, each.dropoff, each.time_s, each.fare) for each in rides]),
    )


def simulate(
    world: World,
    plan: Plan,
    starts: Ints,
    *,
    shifts: int,
    seed: int,
    cost_per_hour: float,
    workers: Workers,
    label: str = "",
) -> Floats:
    """Each start node's scores, as `ledger.score` gives them."""
    pieces = [starts[part] for part in slices(len(starts), max(SHIFTS_PER_PIECE // shifts, 1))]
    run = partial(_score_starts, world, plan, shifts, seed, cost_per_hour)
    return np.concatenate(workers.map(run, pieces, label))


def trace(world: World, plan: Plan, start: int, *, shifts: int, seed: int) -> Trail:
    link_s = np.zeros(world.links.shape[1])
    legs = np.array(_drive(world, plan, start, seed_streams(shifts, seed, start), link_s)[1])
    origin, target, left_s = legs.reshape(-1, 3).T
    return Trail(link_s, origin.astype(int), target.astype(int), left_s)


def _score_starts(
    world: World, plan: Plan, shifts: int, seed: int, cost_per_hour: float, starts: Ints
) -> Floats:
    scores = []
    for start in map(int, starts):
        books, _ = _drive(world, plan, start, seed_streams(shifts, seed, start), np.zeros(0))
        scores.append(score(books, world.edges_s, cost_per_hour))
    return np.array(scores)


@kernel
def _drive(
    world: World, plan: Plan, start: int, streams: Streams, link_s: Floats
) -> tuple[Floats, list[Leg]]:
    """Drive a shift per stream and return their books; with room in `link_s`, their trail too.

    The shifts take each step together, so that their look-ups in the large tables overlap.
    """
    count, end_s = len(streams), world.edges_s[-1]
    books = np.zeros((count, len(world.edges_s) - 1, 2))
    legs = [(0, 0, 0.0)][:0]
    shift, node, clock = np.arange(count), np.full(count, start), np.zeros(count)
    link, interval = np.zeros(count, np.int64), np.zeros(count, np.int64)
    entry = np.zeros(count, np.int64)
    while count:
        searching, count = count, 0
        for k in range(searching):
            found, when, now, stream = _search(world, plan, node[k], clock[k], streams[k], link_s)
            if now < end_s:
                shift[count], link[count], interval[count] = shift[k], found, when
                clock[count], streams[count] = now, stream
                count += 1
        for k in range(count):
            streams[k] = advance(streams[k])
            first, last = _row(world.match_start, interval[k], link[k])
            node[k] = world.links[interval[k], link[k]].head
            entry[k] = world.approach_start[interval[k], node[k]]
            entry[k] += draw_from(world.match_table, first, last, uniform_of(streams[k]))
        for k in range(count):
            approach = world.approaches[entry[k]]
            if len(link_s):
                legs.append((node[k], int64(approach.pickup), end_s - clock[k]))
            node[k], clock[k] = approach.pickup, clock[k] + approach.time_s
        for k in range(count):
            streams[k] = advance(streams[k])
            first, last = _row(world.ride_start, interval[k], node[k])
            entry[k] = first + draw_from(world.ride_table, first, last, uniform_of(streams[k]))
        for k in range(count):
            ride = world.rides[entry[k]]
            if len(link_s):
                legs.append((node[k], int64(ride.dropoff), end_s - clock[k]))
            book(books, shift[k], world.edges_s, clock[k], clock[k] + ride.time_s, ride.fare)
            node[k], clock[k] = ride.dropoff, clock[k] + ride.time_s
    return books, legs


@inlined
def _row(start: Ints, interval: int, row: int) -> tuple[int, int]:
    return start[interval, row], start[interval, row + 1]


@inlined
def _search(
    world: World, plan: Plan, origin: int, clock: float, stream: np.uint64, link_s: Floats
) -> tuple[int, int, float, np.uint64]:
    """Cruise until a match or the period's end. Return the link, its interval, and its end time."""
    edges_s, first_link = world.edges_s, world.first_link
    stream = advance(stream)
    hazard_left = -np.log(1 - uniform_of(stream))
    node, link, interval = uint32(origin), uint32(0), 0
    goal = fresh_goal(plan, node, 0)
    while clock < edges_s[-1] and hazard_left >= 0:
        while clock >= edges_s[interval + 1]:
            interval += 1
        goal = review_goal(plan, goal, interval, node, clock)
        _, route, arrived, leave_at = goal
        review_at, centre = min(edges_s[interval + 1], leave_at), plan.centre[route]
        # Brent's way of finding a loop: wait to come back to a mark, moved ever more rarely.
        mark, mark_clock, mark_hazard, steps = node, clock, hazard_left, 0
        while clock < review_at and hazard_left >= 0 and (arrived or node != centre):
            if arrived:
                stream = advance(stream)
                link = wander_link(plan, first_link, route, node, bits_of(stream))
            else:
                link = route_link(plan, first_link, route, node)
            step = world.links[interval, link]
            if len(link_s):
                link_s[link] += min(step.time_s, edges_s[-1] - clock)
            node, clock = step.head, clock + step.time_s
            hazard_left -= step.hazard
            if not arrived and not len(link_s):
                steps += 1
                if node == mark and hazard_left > 0 and clock < review_at:
                    lap_s, lap_hazard = clock - mark_clock, mark_hazard - hazard_left
                    laps = np.floor(min((review_at - clock) / lap_s, hazard_left / lap_hazard))
                    clock, hazard_left = clock + laps * lap_s, hazard_left - laps * lap_hazard
                    mark_clock, mark_hazard = clock, hazard_left
                elif steps & (steps - 1) == 0:
                    mark, mark_clock, mark_hazard = node, clock, hazard_left
    return int64(link), interval, clock, stream
