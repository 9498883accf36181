"""The stage `solve`: stored estimates to `policy`, `convergence` and `fleet_policy`."""

import datetime as dt
from collections.abc import Callable
from typing import TypeVar

import numpy as np
import pandas as pd

from taxi_pipeline.arrays import Floats, Ints
from taxi_pipeline.config import SolverSettings
from taxi_pipeline.mdp.discounted import solve_discounted
from taxi_pipeline.mdp.fleet import GroupPolicy, plan_fleet
from taxi_pipeline.mdp.hourly import HourlySolution, solve_hourly
from taxi_pipeline.mdp.matching import Reach, match_chances
from taxi_pipeline.mdp.process import Process
from taxi_pipeline.mdp.solution import Solution
from taxi_pipeline.network.graph import Network
from taxi_pipeline.period import interval_names
from taxi_pipeline.stages.estimate import ESTIMATE
from taxi_pipeline.stages.model import PROCESS, Model, processes_of, require_current
from taxi_pipeline.stages.run import Run
from taxi_pipeline.storage.record import Entry

SOLVE = (*PROCESS, "solver", "fleet.followers", "fleet.group_size")
Solved = TypeVar("Solved", bound=Solution)


def solve(run: Run, day: dt.date) -> None:
    require_current(run, day, "estimate", ESTIMATE)
    record = run.record(day)
    if entry := run.due(day, "solve", SOLVE, record["estimate"].outputs):
        with run.doing(day, entry):
            _solve(run, Model.load(run.store, day, record), entry)
        run.revoke(day, "evaluate")


def _solve(run: Run, model: Model, entry: Entry) -> None:
    network, intervals = model.network, interval_names(run.settings.period)
    processes = processes_of(run, model, keep=True)
    hourly = _each_interval(run, "hourly", solve_hourly, processes)
    discounted = _each_interval(run, "discounted", solve_discounted, processes)
    policy, convergence = [], []
    for strategy, solutions in (("discounted", discounted), ("hourly", hourly)):
        for interval, process, solution in zip(intervals, processes, solutions, strict=True):
            labels = {"strategy": strategy, "interval": interval}
            moves = _moves(network, solution.links, process.steps.matched[solution.links])
            policy.append(moves.assign(**labels, value=solution.values))
            sweeps = np.arange(len(solution.history)) + 1
            convergence.append(pd.DataFrame(solution.history).assign(**labels, sweep=sweeps))

    fleet_policy = pd.DataFrame()
    if run.settings.fleet.followers:
        plans = run.step("plan fleet", _plan_fleet, run, model, processes, hourly)
        fleet_policy = pd.concat(
            _moves(network, *plan[group]).assign(group=group, interval=interval)
            for group in range(len(plans[0]))
            for interval, plan in zip(intervals, plans, strict=True)
        )
    tables = {
        "policy": pd.concat(policy),
        "convergence": pd.concat(convergence),
        "fleet_policy": fleet_policy,
    }
    run.write_all(entry, model.day, tables, text_nodes=network.has_text_ids)


def _each_interval(
    run: Run,
    strategy: str,
    solver: Callable[[Process, SolverSettings], Solved],
    processes: list[Process],
) -> list[Solved]:
    return run.step(
        f"solve {strategy}",
        lambda: run.workers.map_here(
            lambda process: solver(process, run.settings.solver), processes, f"Solving {strategy}"
        ),
    )


def _plan_fleet(
    run: Run, model: Model, processes: list[Process], hourly: list[HourlySolution]
) -> list[list[GroupPolicy]]:
    def plan(interval: int) -> list[GroupPolicy]:
        process, demand = processes[interval], model.estimates.pickups_per_hour[interval]
        reach = Reach(process.matches.node_start, process.matches.pickup)
        _, unrivalled = match_chances(model.network, reach, demand, np.zeros(len(demand)))
        fleet, solver = run.settings.fleet, run.settings.solver
        return plan_fleet(process, unrivalled, hourly[interval], fleet, solver)

    return run.workers.map_here(plan, range(len(processes)), "Planning the fleet")


def _moves(network: Network, links: Ints, match_chance: Floats) -> pd.DataFrame:
    ids = network.node_ids
    return pd.DataFrame(
        {"node_id": ids, "next_node": ids[network.head[links]], "match_chance": match_chance}
    )
