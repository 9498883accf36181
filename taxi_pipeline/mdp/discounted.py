"""The paper's policy, by value iteration from V = 0:

    V(i) = max over a leaving i of  r(a) + ρ Σ_k P(a,k) V(k)

Stopping rule (MacQueen's bounds). If a sweep changes every value by between `low` and `high`, the
true values lie between V + low·ρ/(1−ρ) and V + high·ρ/(1−ρ). We stop when half of that range is
within the tolerance, and return its middle: every value is then within the tolerance.

A sweep can bring a link at most ρ·(high − low) closer to its node's best one. So a link that trails
by more is skipped until its lag may have been made up, which changes no result.
"""

import numpy as np

from taxi_pipeline.arrays import Floats, Ints
from taxi_pipeline.compiled import kernel
from taxi_pipeline.config import SolverSettings
from taxi_pipeline.mdp.destinations import mean_at_dropoff
from taxi_pipeline.mdp.process import Matches, Process, sum_over_matches
from taxi_pipeline.mdp.solution import Solution, Sweep, changes, out_of_sweeps


def solve_discounted(process: Process, solver: SolverSettings) -> Solution:
    first_link, steps, discount = process.roads.first_link, process.steps, solver.discount
    reward = steps.fare - process.cost_per_s * steps.time_s
    horizon = discount / (1 - discount)
    values, links = np.zeros(len(first_link) - 1), first_link[:-1].copy()
    skip_below = np.zeros(len(reward))
    drift = 0.0
    history: list[Sweep] = []
    for _ in range(solver.max_sweeps):
        after_match = mean_at_dropoff(process.destinations, values)
        new_values, new_links = _sweep(
            first_link,
            process.matches,
            steps.matched,
            reward,
            discount,
            values,
            after_match,
            drift,
            skip_below,
        )
        change = new_values - values
        low, high = change.min(), change.max()
        error = horizon * (high - low) / 2
        history.append(Sweep(*changes(values, new_values, links, new_links), error))
        values, links = new_values, new_links
        if error <= solver.tolerance:
            return Solution(links, values + horizon * (high + low) / 2, history)
        drift += discount * (high - low) + 1e-9  # the margin covers rounding
    raise out_of_sweeps("discounted", history)


@kernel
def _sweep(
    first_link: Ints,
    matches: Matches,
    matched: Floats,
    reward: Floats,
    discount: float,
    values: Floats,
    after_match: Floats,
    drift: float,
    skip_below: Floats,
) -> tuple[Floats, Ints]:
    """One Bellman sweep. `drift` sums, over all sweeps so far, how much a lag could shrink."""
    new_values, links = np.empty(len(values)), np.empty(len(values), np.uint32)
    worth = np.empty(len(reward))
    for node in range(len(values)):
        best = -np.inf
        for link in range(first_link[node], first_link[node + 1]):
            if skip_below[link] <= drift:
                unmatched = (1 - matched[link]) * values[matches.head[link]]
                future = unmatched + sum_over_matches(matches, link, after_match)
                worth[link] = reward[link] + discount * future
                if worth[link] > best:
                    best, links[node] = worth[link], link
        new_values[node] = best
        for link in range(first_link[node], first_link[node + 1]):
            if skip_below[link] <= drift:
                skip_below[link] = drift + (best - worth[link])
    return new_values, links
