"""The demo's taxis, driven link by link.

A vacant driver heads for a nearby place that tends to have passengers, sometimes rests there, and
can be hailed on the way. Taxis don't affect each other, so a fleet of any size is as busy.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from taxi_pipeline.arrays import Flags, Floats, Ints
from taxi_pipeline.compiled import kernel
from taxi_pipeline.demo.city import DEPARTURES, GATE, RANK
from taxi_pipeline.demo.demand import Demand
from taxi_pipeline.demo.roads import Roads, Search, choose_place, distance_m, find_route, new_search

PING_GAP_S = 10
_TRIP_M = 5000.0
_AIRPORT_TRIP_M = 11_000.0
_AIRPORT_CATCHMENT_M = 20_000.0
_CRUISE_M = 2000.0
# A longer route is planned in parts, which keeps a large fleet small in memory.
_ROUTE_LINKS = 96

_TAXI = np.dtype(
    [
        ("goal", np.int64),
        ("leg", np.int64),  # Which link of its route the taxi is on,
        ("legs", np.int64),  # of how many,
        ("progress", np.float64),  # and how far along it, from 0 to 1.
        ("wait_s", np.float64),
        ("slowness", np.float64),
        ("hired", np.bool_),
    ],
    align=True,
)


class Fleet:
    """Taxis that start the day vacant, spread as the demand is."""

    def __init__(self, roads: Roads, count: int, demand: Demand, rng: np.random.Generator) -> None:
        self._roads, self._search, self._rng = roads, new_search(roads), rng
        self._taxis = np.zeros(count, dtype=_TAXI)
        self._routes = np.zeros((count, _ROUTE_LINKS), dtype=np.int32)
        weights = demand.hails_per_s[:GATE]
        first_links = roads.first_link[rng.choice(len(weights), count, p=weights / weights.sum())]
        self._routes[:, 0] = first_links
        self._taxis["legs"] = 1
        self._taxis["goal"] = roads.head[first_links]
        self._taxis["slowness"] = rng.lognormal(0, 0.08, count)

    def drive(self, ticks: int, demand: Demand) -> tuple[Floats, Flags]:
        """Go on for `ticks` pings. Return positions and who is hired, by tick and then by taxi."""
        points = np.empty((ticks, len(self._taxis), 2))
        hired = np.empty((ticks, len(self._taxis)), dtype=bool)
        _drive(
            self._roads, self._search, demand, self._taxis, self._routes, self._rng, points, hired
        )
        return points, hired


@kernel
def _drive(
    roads: Roads,
    search: Search,
    demand: Demand,
    taxis: NDArray[Any],
    routes: Ints,
    rng: np.random.Generator,
    points: Floats,
    hired: Flags,
) -> None:
    for number in range(len(taxis)):
        taxi, route = taxis[number], routes[number]
        for tick in range(len(points)):
            left_s = float(PING_GAP_S)
            while True:
                waited_s = min(taxi.wait_s, left_s)
                taxi.wait_s -= waited_s
                left_s -= waited_s
                link = route[taxi.leg]
                link_s = roads.seconds[link] * taxi.slowness
                taxi.progress += left_s / link_s
                if taxi.progress < 1:
                    break
                left_s = (taxi.progress - 1) * link_s
                taxi.progress = 0.0
                taxi.leg += 1
                if _decide(roads, demand, taxi, link, rng) or taxi.leg == taxi.legs:
                    taxi.leg = 0
                    taxi.legs = find_route(roads, search, roads.head[link], taxi.goal, route)
            for axis in range(2):
                start, end = (
                    roads.points[roads.tail[link], axis],
                    roads.points[roads.head[link], axis],
                )
                points[tick, number, axis] = start + taxi.progress * (end - start)
            hired[tick, number] = taxi.hired


@kernel
def _decide(roads: Roads, demand: Demand, taxi: Any, link: int, rng: np.random.Generator) -> bool:
    """What happens at the end of a link. Return whether the taxi has a new goal."""
    node, nodes = roads.head[link], len(roads.points)
    if not taxi.hired:
        hails = demand.hails_per_s[node] * roads.seconds[link] * roads.has_kerb[link]
        if rng.random() > np.exp(-hails):
            taxi.hired = True
            taxi.wait_s = 10 + 20 * rng.random()
            taxi.goal = _destination(roads, demand, node, rng)
            return True
        if node == nodes + RANK:
            taxi.wait_s = 120 + 600 * rng.random()
    if node != taxi.goal:
        return False
    if taxi.hired:
        taxi.hired = False
        taxi.wait_s = 30 + 30 * rng.random()
    elif rng.random() < 0.2:
        taxi.wait_s = 300 * rng.random()
    taxi.goal = choose_place(roads, node, _CRUISE_M, demand.hails_per_s, rng)
    return True


@kernel
def _destination(roads: Roads, demand: Demand, origin: int, rng: np.random.Generator) -> int:
    nodes = len(roads.points)
    at_airport = origin >= nodes + GATE
    remoteness = distance_m(roads.points, origin, nodes + GATE) / _AIRPORT_CATCHMENT_M
    if not at_airport and rng.random() < demand.airport_share * np.exp(-(remoteness**2)):
        return nodes + DEPARTURES
    # In a small city the outline cuts long trips short, so people there aim further.
    typical_m = (_AIRPORT_TRIP_M if at_airport else _TRIP_M) * (1 + 1500 / roads.radius_m)
    return choose_place(roads, origin, typical_m, demand.appeal, rng)
