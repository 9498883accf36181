"""`cautious` for one taxi, and a plan for each follower of a fleet.

Followers are placed one after another, and each counts only the fares that it *adds* to the
fleet's. A request at one of a source's levels adds nothing if an earlier follower is vacant and
near enough to win it. Followers are taken as independent, so the chance that none is there is a
product, of factors that follow from the long-run share of time that each spends vacant at each node.
In a queue, each follower ahead costs two turns: the one waited, and the one that a later follower
will wait. A plan's first followers are thus the plan for fewer, and the very first is `cautious`.
"""

from typing import NamedTuple

import numpy as np

from taxi_pipeline.arrays import Floats, Ints, row_of
from taxi_pipeline.cautious.model import LEVELS, CautiousModel
from taxi_pipeline.cautious.problem import Actions, CautiousProblem
from taxi_pipeline.config import FleetSettings, SolverSettings
from taxi_pipeline.mdp.cruise import lay_out, visits_until_match
from taxi_pipeline.mdp.hourly import HourlySolution, best_rate

# A follower's policy need be no more exact than the picture of the others that it answers.
FOLLOWER_TOLERANCE = 0.05
SETTLING_ROUNDS = 4
# Keeps every possible match possible, however crowded, so that policies stay comparable.
LEAST_FREE = 1e-6


class Moves(NamedTuple):
    """A solved policy, per node."""

    next_node: Ints
    match_chance: Floats
    profit_per_hour: float


class Solved(NamedTuple):
    problem: CautiousProblem
    solution: HourlySolution

    @property
    def moves(self) -> Moves:
        problem, links = self.problem, self.solution.links
        profit = self.solution.history[-1].profit_per_hour
        return Moves(problem.roads.head[links], problem.steps.matched[links], profit)


def solve_cautious(
    model: CautiousModel, solver: SolverSettings, *, queues: bool = True
) -> list[Solved]:
    """Each interval's policy. They are solved from the last, which prices the one before."""
    solved: list[Solved] = []
    for interval in reversed(range(len(model.intervals))):
        prospects = model.intervals[interval]
        wait_s, wins = prospects.rank_wait_s, prospects.win_rates()
        actions = Actions.on(model.ground, np.isfinite(wait_s) & queues)
        problem = CautiousProblem(model.ground, actions, prospects, wins, wait_s, 0 * wait_s)
        solution = best_rate(problem, solver, "cautious")
        if solved and queues:
            charge = _overrun_charge(model, interval, solution, solved[0].solution)
            problem = CautiousProblem(model.ground, actions, prospects, wins, wait_s, charge)
            solution = best_rate(problem, solver, "cautious")
        solved.insert(0, Solved(problem, solution))
    return solved


def plan_fleet(
    model: CautiousModel,
    interval: int,
    single: Solved,
    fleet: FleetSettings,
    solver: SolverSettings,
) -> list[Moves]:
    """A policy per group. `single` is that interval's `cautious`."""
    solver = solver.model_copy(update={"tolerance": max(solver.tolerance, FOLLOWER_TOLERANCE)})
    prospects, actions = model.intervals[interval], single.problem.actions
    free, queued = np.ones((len(prospects.demand), LEVELS)), np.zeros(len(prospects.rank_wait_s))
    start, source, levels = prospects.wins
    node_of, cell = row_of(start), source * LEVELS + levels - 1
    plan, (problem, solution) = [], single
    for follower in range(fleet.followers):
        if follower:
            wait_s = prospects.rank_wait_s + 2 * queued / np.maximum(prospects.rank_demand, 1e-5)
            wins, charge = prospects.win_rates(free), single.problem.queue_charge
            problem = CautiousProblem(model.ground, actions, prospects, wins, wait_s, charge)
        if follower % fleet.group_size == 0:
            if follower:
                solution = best_rate(problem, solver, "fleet", near=solution)
            plan.append(Solved(problem, solution).moves)
        if solution.fares_per_s > 0:
            vacant, rank = _vacant_shares(problem, solution), actions.rank[solution.links]
            queued += np.bincount(rank[rank >= 0], vacant[rank >= 0], len(queued))
            vacant *= (rank < 0) / 2
            vacant += np.bincount(actions.roads.head[solution.links], vacant, len(vacant))
            placed = np.bincount(cell, vacant[node_of], free.size).reshape(free.shape)
            there = np.cumsum(placed[:, ::-1], axis=1)[:, ::-1]
            free = np.maximum(free * (1 - there), LEAST_FREE)
    return plan


def _overrun_charge(
    model: CautiousModel, interval: int, own: HourlySolution, later: HourlySolution
) -> Floats:
    """The part of a wait that falls in the next interval costs what time is worth there."""
    wait_s, length_s = model.intervals[interval].rank_wait_s, np.diff(model.edges_s)[interval]
    overrun_s = np.where(
        wait_s < length_s, wait_s**2 / (2 * max(length_s, 1)), wait_s - length_s / 2
    )
    return np.asarray(overrun_s * max(later.fares_per_s - own.fares_per_s, -own.fares_per_s / 2))


def _vacant_shares(problem: CautiousProblem, solution: HourlySolution) -> Floats:
    """The long-run share of a follower's time that it spends vacant on each node's action."""
    links, visits = solution.links, solution.visits
    cruise = lay_out(problem.roads.head, problem.steps.matched, links)
    for _ in range(SETTLING_ROUNDS):
        dropoffs = problem.dropoffs(links, visits)
        visits = (visits + visits_until_match(cruise, dropoffs / dropoffs.sum())) / 2
    return visits * problem.vacant_s[links] / (visits @ problem.steps.time_s[links])
