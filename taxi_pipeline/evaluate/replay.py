"""Replay: followers compete with the recorded taxis, and each other, for the recorded requests.

No matching formula is used. A follower wins a request if it is vacant, within the matching radius,
and nearer by right-angle distance than every other vacant taxi, recorded or simulated.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from taxi_pipeline.arrays import Floats, Ints
from taxi_pipeline.compiled import int64, kernel
from taxi_pipeline.evaluate.draws import Streams, advance, seed_streams
from taxi_pipeline.evaluate.ledger import book
from taxi_pipeline.evaluate.plans import Plan, fresh_goal, review_goal, route_link, wander_link
from taxi_pipeline.network.graph import Roads
from taxi_pipeline.network.search import Tree, empty_tree, search
from taxi_pipeline.workers import Workers, slices

MIN_RUNS = 24
FOLLOWERS_PER_PIECE = 200


class Requests(NamedTuple):
    """The day's recorded trips, in order of their request. Times count from the period's start."""

    time_s: Floats
    x: Floats
    y: Floats
    rival_m: Floats
    """Right-angle distance of the nearest recorded vacant taxi."""
    pickup: Ints
    dropoff: Ints
    duration_s: Floats
    fare: Floats


class ReplayedDay(NamedTuple):
    """The day to be replayed."""

    edges_s: Floats
    roads: Roads
    xy: Floats
    radius_m: Floats
    """Interval × node."""
    start_shares: Floats
    """The chance of starting at each node."""
    requests: Requests


def replay(
    street: ReplayedDay,
    plan: Plan,
    groups: Ints,
    *,
    trajectories: int,
    seed: int,
    workers: Workers,
    label: str = "",
) -> Floats:
    """The books of followers in these groups: run × follower × interval × (fares, hired time)."""
    runs = max(trajectories // len(groups), min(trajectories, MIN_RUNS))
    pieces = slices(runs, max(FOLLOWERS_PER_PIECE // len(groups), 1))
    return np.concatenate(workers.map(partial(_runs, street, plan, groups, seed), pieces, label))


def _runs(street: ReplayedDay, plan: Plan, groups: Ints, seed: int, runs: slice) -> Floats:
    tree, books = empty_tree(street.roads), []
    for run in range(runs.start, runs.stop):
        chooser = np.random.default_rng((seed, run))
        starts = chooser.choice(len(street.xy), len(groups), p=street.start_shares)
        streams = seed_streams(len(groups), seed, run, len(groups))
        books.append(_run(street, plan, groups, starts, streams, tree))
    return np.array(books)


@kernel
def _run(
    street: ReplayedDay, plan: Plan, groups: Ints, starts: Ints, streams: Streams, tree: Tree
) -> Floats:
    edges_s, roads, xy, radius_m, _, requests = street
    count = len(groups)
    books = np.zeros((count, len(edges_s) - 1, 2))
    # A follower left `tail` at `entered_s` and reaches `head` at `due_s`. While it is hired,
    # both times are those of the drop-off.
    tail, head = starts.astype(np.uint32), starts.astype(np.uint32)
    entered_s, due_s = np.zeros(count), np.zeros(count)
    goals = [fresh_goal(plan, head[taxi], groups[taxi]) for taxi in range(count)]
    for request, now in enumerate(requests.time_s):
        interval = np.searchsorted(edges_s, now, side="right") - 1
        winner, nearest_m = -1, requests.rival_m[request]
        for taxi in range(count):
            if entered_s[taxi] > now:
                continue
            while due_s[taxi] <= now:
                node, clock, then = head[taxi], due_s[taxi], interval
                while clock < edges_s[then]:
                    then -= 1
                goals[taxi] = review_goal(plan, goals[taxi], then, node, clock)
                _, route, arrived, _ = goals[taxi]
                if arrived:
                    streams[taxi] = advance(streams[taxi])
                    link = wander_link(plan, roads.first_link, route, node, streams[taxi])
                else:
                    link = route_link(plan, roads.first_link, route, node)
                tail[taxi], head[taxi] = node, roads.head[link]
                entered_s[taxi], due_s[taxi] = clock, clock + roads.time_s[link]
            behind, ahead = tail[taxi], head[taxi]
            along = (now - entered_s[taxi]) / (due_s[taxi] - entered_s[taxi])
            dx = xy[behind, 0] + along * (xy[ahead, 0] - xy[behind, 0]) - requests.x[request]
            dy = xy[behind, 1] + along * (xy[ahead, 1] - xy[behind, 1]) - requests.y[request]
            if abs(dx) + abs(dy) < nearest_m and np.hypot(dx, dy) <= radius_m[interval, ahead]:
                winner, nearest_m = taxi, abs(dx) + abs(dy)
        if winner >= 0:
            search(roads, int64(head[winner]), requests.pickup[request : request + 1], tree)
            pickup_s = due_s[winner] + tree.time_s[requests.pickup[request]]
            dropoff_s = pickup_s + requests.duration_s[request]
            book(books, winner, edges_s, pickup_s, dropoff_s, requests.fare[request])
            head[winner] = requests.dropoff[request]
            entered_s[winner] = due_s[winner] = dropoff_s
            goals[winner] = fresh_goal(plan, head[winner], groups[winner])
    return books
