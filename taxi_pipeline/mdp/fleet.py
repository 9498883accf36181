"""A plan for many followers: each group takes the policy that adds most to the fleet's profit.

The matching formula's last factor, u = exp(−2γL²), is the chance that no outside taxi is nearer to
the passenger. Put otherwise, each request draws a level from 0 to 1, by how far off its nearest
outside taxi is, and a vacant follower can win those below its own u. But a request adds to the
fleet's fares only if no earlier follower could have won it. So for the next follower, u becomes

    ∫ from 0 to u of  free(h, level) d level

where free(h, level) is the chance that no earlier follower is vacant and placed above that level
for node h. Followers are taken as independent, so free is a product over them, and each one's
factor follows from the long-run share of its time that it spends vacant on each link.

A group's policy is the `hourly` policy under these chances. Later followers never change an
earlier one's, so the first groups of a plan are the plan for fewer followers. Nothing is fitted.
"""

from typing import NamedTuple

import numpy as np

from taxi_pipeline.arrays import Floats, Ints
from taxi_pipeline.compiled import kernel
from taxi_pipeline.config import FleetSettings, SolverSettings
from taxi_pipeline.mdp.cruise import lay_out, pickups_of, visits_until_match
from taxi_pipeline.mdp.destinations import dropoffs_of
from taxi_pipeline.mdp.hourly import HourlySolution, solve_hourly
from taxi_pipeline.mdp.process import Matches, Process

LEVELS = 32
# A group's policy need be no more exact than the picture of the others that it answers.
GROUP_TOLERANCE = 0.05
SETTLING_ROUNDS = 8
# Keeps every possible match possible, however crowded, so that policies stay comparable.
LEAST_FREE = 1e-6


class GroupPolicy(NamedTuple):
    links: Ints
    match_chance: Floats


def plan_fleet(
    process: Process,
    unrivalled: Floats,
    single: HourlySolution,
    fleet: FleetSettings,
    solver: SolverSettings,
) -> list[GroupPolicy]:
    """A policy per group. `unrivalled` is p(a,h) with γ = 0, and `single` the `hourly` solution."""
    solver = solver.model_copy(update={"tolerance": max(solver.tolerance, GROUP_TOLERANCE)})
    matches = process.matches
    levels = LEVELS * matches.chance / unrivalled
    free = np.ones((len(single.links), LEVELS))
    plan, solution, left = [], single, process
    for follower in range(fleet.followers):
        if follower:
            left = process.with_chances(_chances_left(matches, levels, free))
        if follower % fleet.group_size == 0:
            solution = solve_hourly(left, solver, near=solution) if follower else single
            plan.append(GroupPolicy(solution.links, left.steps.matched[solution.links]))
        if solution.fares_per_s > 0:
            _claim(matches, levels, solution.links, _vacant_shares(left, solution), free)
    return plan


def _vacant_shares(process: Process, solution: HourlySolution) -> Floats:
    """The long-run share of a follower's time that it spends vacant on each node's link."""
    links, visits = solution.links, solution.visits
    cruise = lay_out(process.roads.head, process.steps.matched, links)
    for _ in range(SETTLING_ROUNDS):
        dropoffs = dropoffs_of(process.destinations, pickups_of(process.matches, links, visits))
        visits = (visits + visits_until_match(cruise, dropoffs / dropoffs.sum())) / 2
    return visits * process.roads.time_s[links] / (visits @ process.steps.time_s[links])


@kernel
def _claim(matches: Matches, levels: Floats, links: Ints, vacant: Floats, free: Floats) -> None:
    """Multiply `free` by the chance that this follower is not there to win a request."""
    whole, part = np.zeros(free.shape), np.zeros(free.shape)
    for node, link in enumerate(links):
        shift = matches.node_start[matches.head[link]] - matches.link_start[link]
        for entry in range(matches.link_start[link], matches.link_start[link + 1]):
            pickup, band = matches.pickup[entry + shift], min(int(levels[entry]), LEVELS - 1)
            whole[pickup, band] += vacant[node]
            part[pickup, band] += vacant[node] * (levels[entry] - band)
    for pickup in range(len(free)):
        above = 0.0
        for band in range(LEVELS - 1, -1, -1):
            absent = 1 - above - part[pickup, band]
            free[pickup, band] = max(free[pickup, band] * absent, LEAST_FREE)
            above += whole[pickup, band]


@kernel
def _chances_left(matches: Matches, levels: Floats, free: Floats) -> Floats:
    below = np.zeros(free.shape)
    for pickup in range(len(free)):
        for band in range(1, LEVELS):
            below[pickup, band] = below[pickup, band - 1] + free[pickup, band - 1]
    chance = np.zeros(len(levels))
    for link in range(len(matches.head)):
        shift = matches.node_start[matches.head[link]] - matches.link_start[link]
        for entry in range(matches.link_start[link], matches.link_start[link + 1]):
            level = levels[entry]
            if level > 0:
                pickup, band = matches.pickup[entry + shift], min(int(level), LEVELS - 1)
                still_free = below[pickup, band] + (level - band) * free[pickup, band]
                chance[entry] = matches.chance[entry] * (still_free / level)
    return chance
