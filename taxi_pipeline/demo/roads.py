"""The city as arrays, and how a demo driver finds a place and the way there."""

import heapq
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from taxi_pipeline.arrays import Flags, Floats, Ints, offsets
from taxi_pipeline.compiled import kernel
from taxi_pipeline.demo.city import BLOCK_M, CLASS_SPEEDS_KPH, City, directed_links

# Drivers reckon the way still to go at this pace. It is slower than an expressway, so their routes
# are good but not always the fastest, and the search stays narrow.
_RECKONED_S_PER_M = 3.6 / 40
_CANDIDATES = 6


class Roads(NamedTuple):
    points: Floats
    first_link: Ints
    """The links that leave node i are `first_link[i]` up to `first_link[i + 1]`."""
    tail: Ints
    head: Ints
    seconds: Floats
    has_kerb: Flags
    node_in_cell: Ints
    """A raster of blocks, centred on the city: a node there, or -1 in the countryside."""
    radius_m: float


class Search(NamedTuple):
    """Work space per node, so that a search costs only as much as it explores."""

    seconds: Floats
    reached_by: Ints


def lay_out_roads(city: City) -> Roads:
    links = directed_links(city.streets)
    tail, head = (np.array(links[end], dtype=np.int64) for end in ("from_node", "to_node"))
    seconds = np.array(3.6 * links["length_m"] / links["highway"].map(CLASS_SPEEDS_KPH))
    reach = int(np.abs(city.points).max() / BLOCK_M) + 1
    middles = (np.moveaxis(np.indices((2 * reach, 2 * reach)), 0, -1) - reach + 0.5) * BLOCK_M
    distance_m, nearest = KDTree(city.points).query(middles, distance_upper_bound=BLOCK_M)
    return Roads(
        points=np.ascontiguousarray(city.points),
        first_link=offsets(np.bincount(tail, minlength=len(city.points))),
        tail=tail,
        head=head,
        seconds=seconds,
        has_kerb=np.array(links["highway"] != "motorway"),
        node_in_cell=np.where(np.isfinite(distance_m), nearest, -1),
        radius_m=city.radius_m,
    )


def new_search(roads: Roads) -> Search:
    return Search(np.full(len(roads.points), np.inf), np.zeros(len(roads.points), dtype=np.int64))


@kernel
def distance_m(points: Floats, first: int, second: int) -> float:
    east, north = points[first, 0] - points[second, 0], points[first, 1] - points[second, 1]
    return float(np.sqrt(east * east + north * north))


@kernel
def choose_place(
    roads: Roads, origin: int, typical_m: float, weights: Floats, rng: np.random.Generator
) -> int:
    """One of a few other nodes about `typical_m` away, with chances in proportion to `weights`."""
    side = len(roads.node_in_cell)
    chosen = (origin + 1) % len(weights)
    total, seen = 0.0, 0
    for _ in range(40 * _CANDIDATES):
        away_m = -typical_m / 3 * np.log(rng.random() * rng.random() * rng.random())  # Gamma(3).
        bearing = 2 * np.pi * rng.random()
        column = (roads.points[origin, 0] + away_m * np.cos(bearing)) / BLOCK_M + side / 2
        row = (roads.points[origin, 1] + away_m * np.sin(bearing)) / BLOCK_M + side / 2
        if not (0 <= column < side and 0 <= row < side):
            continue
        node = roads.node_in_cell[int(column), int(row)]
        if node < 0 or node == origin:
            continue
        total += weights[node]
        if rng.random() * total <= weights[node]:
            chosen = node
        seen += 1
        if seen == _CANDIDATES:
            break
    return chosen


@kernel
def find_route(roads: Roads, search: Search, origin: int, goal: int, route: Ints) -> int:
    """Fill `route` with as many of the first links to `goal` as fit, and return how many (A*)."""
    seconds, reached_by = search.seconds, search.reached_by
    seconds[origin] = 0.0
    touched = [origin]
    frontier = [(0.0, origin)]
    while True:
        _, node = heapq.heappop(frontier)
        if node == goal:
            break
        for link in range(roads.first_link[node], roads.first_link[node + 1]):
            head, arrival = roads.head[link], seconds[node] + roads.seconds[link]
            if arrival < seconds[head]:
                seconds[head], reached_by[head] = arrival, link
                touched.append(head)
                outlook = arrival + _RECKONED_S_PER_M * distance_m(roads.points, head, goal)
                heapq.heappush(frontier, (outlook, head))
    for node in touched:
        seconds[node] = np.inf

    legs, node = 0, goal
    while node != origin:
        legs, node = legs + 1, roads.tail[reached_by[node]]
    node = goal
    for leg in range(legs - 1, -1, -1):
        if leg < len(route):
            route[leg] = reached_by[node]
        node = roads.tail[reached_by[node]]
    return min(legs, len(route))
