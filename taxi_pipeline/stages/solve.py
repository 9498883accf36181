"""The stage `solve`: stored estimates to `policy`, `convergence` and `fleet_policy`."""

from typing import Any

import numpy as np
import pandas as pd

from taxi_pipeline.arrays import Floats, Ints
from taxi_pipeline.lazy import function_at
from taxi_pipeline.mdp.fleet import GroupPolicy, plan_fleet
from taxi_pipeline.mdp.hourly import HourlySolution
from taxi_pipeline.mdp.matching import Reach, match_chances, matching_radii
from taxi_pipeline.mdp.process import Process, build_processes
from taxi_pipeline.network.graph import Network
from taxi_pipeline.stages.job import Job, Tables
from taxi_pipeline.storage.day import StoredDay
from taxi_pipeline.storage.record import digest
from taxi_pipeline.strategies import STRATEGIES


def solve(day: StoredDay, job: Job) -> Tables:
    processes = processes_of(day, job, keep=True)
    solved = {
        name: job.step(f"solve {name}", _each_interval, name, strategy.solver, processes, job)
        for name, strategy in STRATEGIES.items()
        if strategy.solver
    }
    policy, convergence = [], []
    for strategy, solutions in solved.items():
        for interval, process, solution in zip(day.intervals, processes, solutions, strict=True):
            labels = {"strategy": strategy, "interval": interval}
            moves = _moves(day.network, solution.links, process.steps.matched[solution.links])
            policy.append(moves.assign(**labels, value=solution.values))
            sweeps = np.arange(len(solution.history)) + 1
            convergence.append(pd.DataFrame(solution.history).assign(**labels, sweep=sweeps))
    tables = {"policy": pd.concat(policy), "convergence": pd.concat(convergence)}

    if job.settings.fleet.followers:
        plans = job.step("plan fleet", _plan_fleet, day, processes, solved["hourly"], job)
        tables["fleet_policy"] = pd.concat(
            _moves(day.network, *plan[group]).assign(group=group, interval=interval)
            for group in range(len(plans[0]))
            for interval, plan in zip(day.intervals, plans, strict=True)
        )
    return tables


def processes_of(day: StoredDay, job: Job, *, keep: bool) -> list[Process]:
    """The day's decision process in each interval. `solve` keeps them for `evaluate`."""
    matching, fare = job.settings.matching, job.settings.fare
    key = digest(day.record["estimate"].outputs, matching, fare)
    processes: list[Process] | None = job.kept.get(key)
    job.kept.clear()
    radii = matching_radii(matching, day.intervals, day.nodes)
    processes = processes or job.step(
        "matching and paths", build_processes, day.network, day.estimates, radii, fare, job.workers
    )
    if keep:
        job.kept[key] = processes
    return processes


def _each_interval(strategy: str, solver: str, processes: list[Process], job: Job) -> list[Any]:
    def solve_one(process: Process) -> Any:
        return function_at(solver)(process, job.settings.solver)

    return job.workers.map_here(solve_one, processes, f"Solving {strategy}")


def _plan_fleet(
    day: StoredDay, processes: list[Process], hourly: list[HourlySolution], job: Job
) -> list[list[GroupPolicy]]:
    network, demands, settings = day.network, day.estimates.pickups_per_hour, job.settings

    def plan(interval: int) -> list[GroupPolicy]:
        process, demand = processes[interval], demands[interval]
        reach = Reach(process.matches.node_start, process.matches.pickup)
        _, unrivalled = match_chances(network, reach, demand, np.zeros(len(demand)))
        return plan_fleet(process, unrivalled, hourly[interval], settings.fleet, settings.solver)

    return job.workers.map_here(plan, range(len(processes)), "Planning the fleet")


def _moves(network: Network, links: Ints, match_chance: Floats) -> pd.DataFrame:
    ids = network.node_ids
    return pd.DataFrame(
        {"node_id": ids, "next_node": ids[network.head[links]], "match_chance": match_chance}
    )
