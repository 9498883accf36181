"""The paper's policy, by value iteration from V = 0:

    V(i) = max over a leaving i of  r(a) + ρ Σ_k P(a,k) V(k)

Stopping rule (MacQueen's bounds). If a sweep changes every value by between `low` and `high`, the
true values lie between V + low·ρ/(1−ρ) and V + high·ρ/(1−ρ). We stop when half of that range is
within the tolerance, and return its middle: every value is then within the tolerance.

The costly part of a link's worth is its sum over matches, which a sweep raises by at most `high`
times the chance of a match. It is worked out again only if the link could then beat its node's
present choice, which changes no result.
"""

import numpy as np

from taxi_pipeline.arrays import Floats, Ints, row_of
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
    tail = row_of(first_link).astype(np.uint32)
    old_sums, rise = np.full(len(reward), np.inf), 0.0
    history: list[Sweep] = []
    for _ in range(solver.max_sweeps):
        after_match = mean_at_dropoff(process.destinations, values)
        new_values, new_links = _sweep(
            *(tail, process.matches, steps.matched, reward, discount),
            *(values, links, after_match, old_sums, rise),
        )
        change = new_values - values
        low, high = change.min(), change.max()
        error = horizon * (high - low) / 2
        history.append(Sweep(*changes(values, new_values, links, new_links), error))
        values, links = new_values, new_links
        if error <= solver.tolerance:
            return Solution(links, values + horizon * (high + low) / 2, history)
        rise += high + 1e-9  # the margin covers rounding
    raise out_of_sweeps("discounted", history)


@kernel
def _sweep(
    tail: Ints,
    matches: Matches,
    matched: Floats,
    reward: Floats,
    discount: float,
    values: Floats,
    links: Ints,
    after_match: Floats,
    old_sums: Floats,
    rise: float,
) -> tuple[Floats, Ints]:
    """One Bellman sweep. No link's sum over matches exceeds `old_sums + matched * rise`."""

    def worth(link: int, over_matches: float) -> float:
        unmatched = (1 - matched[link]) * values[matches.head[link]]
        return float(reward[link] + discount * (unmatched + over_matches))

    def exact_worth(link: int) -> float:
        over_matches = sum_over_matches(matches, link, after_match)
        old_sums[link] = over_matches - matched[link] * rise
        return worth(link, over_matches)

    best, chosen = np.empty(len(values)), links.copy()
    for node, link in enumerate(links):
        best[node] = exact_worth(link)
    for link, node in enumerate(tail):
        at_most = worth(link, old_sums[link] + matched[link] * rise)
        if (at_most >= best[node]) & (link != links[node]):
            exact = exact_worth(link)
            if exact > best[node] or (exact == best[node] and link < chosen[node]):
                best[node], chosen[node] = exact, link
    return best, chosen
