"""Monte Carlo: shifts of one taxi in the world that the estimates describe."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from taxi_pipeline.arrays import Floats, Ints
from taxi_pipeline.config.method import USUAL_TRAJECTORIES
from taxi_pipeline.evaluate.draws import seed_streams
from taxi_pipeline.evaluate.ledger import score
from taxi_pipeline.evaluate.plans import Plan
from taxi_pipeline.evaluate.shifts import Records, drive, wander_choices
from taxi_pipeline.evaluate.world import Simulation
from taxi_pipeline.workers import Workers, slices

SHIFTS_PER_PIECE = 50_000


@dataclass(frozen=True)
class Trail:
    """Where shifts went: vacant time per link, and the legs driven after a match."""

    link_s: Floats
    leg_from: Ints
    leg_to: Ints
    leg_left_s: Floats
    """How much of the period was left when the leg began."""


def simulate(
    world: Simulation,
    plan: Plan,
    starts: Ints,
    *,
    shifts: int | None,
    seed: int,
    cost_per_hour: float,
    workers: Workers,
    label: str = "",
) -> Floats:
    """Each start node's scores, as `ledger.score` gives them."""
    shifts = shifts or USUAL_TRAJECTORIES
    pieces = [starts[part] for part in slices(len(starts), max(SHIFTS_PER_PIECE // shifts, 1))]
    run = partial(
        _score_starts, world, plan, wander_choices(world, plan), shifts, seed, cost_per_hour
    )
    return np.concatenate(workers.map(run, pieces, label))


def trace(world: Simulation, plan: Plan, start: int, *, shifts: int, seed: int) -> Trail:
    link_s, streams = np.zeros(world.links.shape[1]), seed_streams(shifts, seed, start)
    _, legs = drive(world, plan, wander_choices(world, plan), start, streams, link_s)
    origin, target, left_s = np.array(legs).reshape(-1, 3).T
    return Trail(link_s, origin.astype(int), target.astype(int), left_s)


def _score_starts(
    world: Simulation,
    plan: Plan,
    choices: Records,
    shifts: int,
    seed: int,
    cost_per_hour: float,
    starts: Ints,
) -> Floats:
    scores = []
    for start in map(int, starts):
        streams = seed_streams(shifts, seed, start)
        books, _ = drive(world, plan, choices, start, streams, np.zeros(0))
        scores.append(score(books, world.edges_s, cost_per_hour))
    return np.array(scores)
