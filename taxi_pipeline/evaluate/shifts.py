"""Drive many shifts through the period: search, ride, search again.

On routes and rides, the shifts take each step together, so that their look-ups in memory overlap.

Two exact short cuts save steps. Rather than a draw per link, a search draws one exponential amount
of *hazard*, and is matched on the link that uses it up; link a uses −log(1 − Σ_h p(a,h)). And once
a route has led a taxi into a loop, whole laps are skipped by division.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from taxi_pipeline.arrays import Floats, Ints
from taxi_pipeline.compiled import inlined, int64, kernel, lean_kernel, uint32
from taxi_pipeline.evaluate.draws import Streams, advance, below, draw_from, uniform_of
from taxi_pipeline.evaluate.ledger import book
from taxi_pipeline.evaluate.plans import Plan, fresh_goal, review_goal, route_link
from taxi_pipeline.evaluate.world import Simulation

TAXI = np.dtype(
    [
        ("stream", "u8"),
        *[("node", "u4"), ("link", "u4"), ("clock", "f8"), ("interval", "u4")],
        *[("cell", "i4"), ("route", "i4"), ("arrived", "i4"), ("leave_at", "f8")],  # its goal
        ("review_at", "f8"),  # until then, its interval and its goal stay as they are
        ("hazard_left", "f8"),
        *[("mark", "u4"), ("mark_clock", "f8"), ("mark_hazard", "f8")],  # an earlier state
        *[("entry", "u8"), ("pickup", "u4"), ("pickup_s", "f8")],  # its ride
    ],
    align=True,
)
CHOICE = np.dtype([("time_s", "f4"), ("hazard", "f4"), ("first", "u4"), ("count", "u4")])
Records = NDArray[np.void]
Leg = tuple[int, int, float]


def wander_choices(world: Simulation, plan: Plan) -> Records:
    """Interval × `plan.wander_link`, each with the choices after it: one look-up a step.

    A link that leaves its zone has none after it.
    """
    links, counts = world.links[:, plan.wander_link], np.diff(plan.wander_start)
    stays = plan.zone_of[links["head"]] == np.repeat(plan.zone_of, counts)
    choices = np.empty(links.shape, CHOICE)
    choices["time_s"], choices["hazard"] = links["time_s"], links["hazard"]
    choices["first"] = plan.wander_start[links["head"]]
    choices["count"] = counts[links["head"]] * stays
    return choices


@kernel
def drive(
    world: Simulation, plan: Plan, choices: Records, start: int, streams: Streams, link_s: Floats
) -> tuple[Floats, list[Leg]]:
    """Drive a shift per stream and return their books; with room in `link_s`, their trail too."""
    taxis, end_s = np.zeros(len(streams), TAXI), world.edges_s[-1]
    taxis["stream"][:], taxis["node"][:] = streams, start
    books, legs = np.zeros((len(taxis), len(world.edges_s) - 1, 2)), [(0, 0, 0.0)][:0]
    working, lists = np.arange(len(taxis), dtype=np.uint32), np.empty((2, len(taxis)), np.uint32)
    while len(working):
        _search(world, plan, choices, taxis, working, lists, link_s)
        working = working[taxis["clock"][working] < end_s]
        _ride(world, taxis, working, books)
        for shift in working if len(link_s) else working[:0]:
            taxi = taxis[shift]
            legs.append((int64(taxi.mark), int64(taxi.pickup), end_s - taxi.mark_clock))
            legs.append((int64(taxi.pickup), int64(taxi.node), end_s - taxi.pickup_s))
    return books, legs


@lean_kernel
def _search(
    world: Simulation,
    plan: Plan,
    choices: Records,
    taxis: Records,
    shifts: Ints,
    lists: Ints,
    link_s: Floats,
) -> None:
    """Cruise until a match or the period's end. `lists` is working space."""
    edges_s, searching, on_route = world.edges_s, lists[0, : len(shifts)], lists[1]
    for index, shift in enumerate(shifts):
        taxi, searching[index] = taxis[shift], shift
        taxi.stream = advance(taxi.stream)
        taxi.hazard_left = -np.log(1 - uniform_of(taxi.stream))
        taxi.cell, taxi.route, taxi.arrived, taxi.leave_at = fresh_goal(plan, taxi.node, 0)
    while len(searching):
        count = routed = 0
        for shift in searching:
            taxi = taxis[shift]
            if taxi.hazard_left < 0 or taxi.clock >= edges_s[-1]:
                continue
            searching[count], count = shift, count + 1
            while taxi.clock >= edges_s[taxi.interval + 1]:
                taxi.interval += 1
            goal = (int64(taxi.cell), int64(taxi.route), taxi.arrived != 0, taxi.leave_at)
            goal = review_goal(plan, goal, taxi.interval, taxi.node, taxi.clock)
            taxi.cell, taxi.route, taxi.arrived, taxi.leave_at = goal
            taxi.review_at = min(edges_s[taxi.interval + 1], taxi.leave_at)
            if taxi.arrived:
                _wander(world, plan, choices, taxi, link_s)
            else:
                on_route[routed], routed = shift, routed + 1
        searching = searching[:count]
        _follow_routes(world, plan, taxis, on_route[:routed], link_s)


@inlined
def _follow_routes(
    world: Simulation, plan: Plan, taxis: Records, shifts: Ints, link_s: Floats
) -> None:
    """Loops are found Brent's way: wait to come back to a mark, which is moved ever more rarely."""
    count, steps = len(shifts), 0
    while count:
        driving, count, moves_mark = count, 0, steps & (steps - 1) == 0
        for shift in shifts[:driving]:
            taxi = taxis[shift]
            if moves_mark:
                _set_mark(taxi)
            _take(world, taxi, route_link(plan, world.first_link, taxi.route, taxi.node), link_s)
            if taxi.node == taxi.mark and _goes_on(taxi) and not len(link_s):
                lap_s, hazard = taxi.clock - taxi.mark_clock, taxi.mark_hazard - taxi.hazard_left
                left_s = taxi.review_at - taxi.clock
                laps = np.floor(min(left_s / lap_s, taxi.hazard_left / hazard))
                taxi.clock += laps * lap_s
                taxi.hazard_left -= laps * hazard
                _set_mark(taxi)
            if _goes_on(taxi) and taxi.node != plan.centre[taxi.route]:
                shifts[count], count = shift, count + 1
        steps += 1


@inlined
def _wander(world: Simulation, plan: Plan, choices: Records, taxi: Any, link_s: Floats) -> None:
    while _goes_on(taxi):
        if plan.zone_of[taxi.node] != plan.zone[taxi.route]:
            _take(world, taxi, route_link(plan, world.first_link, taxi.route, taxi.node), link_s)
            continue
        first = chosen = plan.wander_start[taxi.node]
        count = uint32(plan.wander_start[taxi.node + 1] - first)
        stream, clock, hazard_left, row = (
            taxi.stream,
            taxi.clock,
            taxi.hazard_left,
            choices[taxi.interval],
        )
        while count and clock < taxi.review_at and hazard_left >= 0:
            stream = advance(stream)
            chosen = uint32(first + below(count, stream))
            choice = row[chosen]
            if len(link_s):
                link_s[plan.wander_link[chosen]] += min(choice.time_s, world.edges_s[-1] - clock)
            first, count = choice.first, choice.count
            clock, hazard_left = clock + choice.time_s, hazard_left - choice.hazard
        taxi.stream, taxi.clock, taxi.hazard_left = stream, clock, hazard_left
        taxi.link = plan.wander_link[chosen]
        taxi.node = world.links[taxi.interval, taxi.link].head


@lean_kernel
def _ride(world: Simulation, taxis: Records, shifts: Ints, books: Floats) -> None:
    """Draw each matched taxi's passenger, fetch them, and take them to a drawn destination."""
    for shift in shifts:
        taxi = taxis[shift]
        _set_mark(taxi)
        drawn = _draw(taxi, world.match_table, world.match_start, taxi.link)
        taxi.entry = world.approach_start[taxi.interval, taxi.node] + drawn
    for shift in shifts:
        taxi = taxis[shift]
        approach = world.approaches[taxi.entry]
        taxi.pickup, taxi.pickup_s = approach.pickup, taxi.clock + approach.time_s
    for shift in shifts:
        taxi = taxis[shift]
        drawn = _draw(taxi, world.ride_table, world.ride_start, taxi.pickup)
        taxi.entry = world.ride_start[taxi.interval, taxi.pickup] + drawn
    for shift in shifts:
        taxi = taxis[shift]
        ride = world.rides[taxi.entry]
        taxi.node, taxi.clock = ride.dropoff, taxi.pickup_s + ride.time_s
        book(books, shift, world.edges_s, taxi.pickup_s, taxi.clock, ride.fare)


@inlined
def _take(world: Simulation, taxi: Any, link: int, link_s: Floats) -> None:
    step = world.links[taxi.interval, link]
    if len(link_s):
        link_s[link] += min(step.time_s, world.edges_s[-1] - taxi.clock)
    taxi.link, taxi.node = link, step.head
    taxi.clock += step.time_s
    taxi.hazard_left -= step.hazard


@inlined
def _goes_on(taxi: Any) -> bool:
    return bool((taxi.clock < taxi.review_at) & (taxi.hazard_left >= 0))


@inlined
def _set_mark(taxi: Any) -> None:
    taxi.mark, taxi.mark_clock, taxi.mark_hazard = taxi.node, taxi.clock, taxi.hazard_left


@inlined
def _draw(taxi: Any, table: Records, start: Ints, row: int) -> int:
    taxi.stream = advance(taxi.stream)
    first, last = start[taxi.interval, row], start[taxi.interval, row + 1]
    return draw_from(table, first, last, uniform_of(taxi.stream))
