"""Replay of every strategy with more and more followers."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from taxi_pipeline.arrays import Floats, Ints
from taxi_pipeline.config import Settings
from taxi_pipeline.config.method import USUAL_TRAJECTORIES
from taxi_pipeline.evaluate.ledger import score, score_table
from taxi_pipeline.evaluate.plans import Plan
from taxi_pipeline.evaluate.replay import ReplayedDay, replay
from taxi_pipeline.period import interval_names
from taxi_pipeline.workers import Workers

FOLLOWER_COUNTS = (1, 5, 25, 100)


class FleetPlan(NamedTuple):
    plan: Plan
    followers: int
    group_size: int


def replay_tables(
    street: ReplayedDay,
    plans: dict[str, Plan],
    fleet: FleetPlan | None,
    settings: Settings,
    workers: Workers,
) -> dict[str, pd.DataFrame]:
    """The `replay` rows of `evaluation`, and the tables `crowding` and `fleet_groups`."""

    def books_of(strategy: str, plan: Plan, groups: Ints) -> Floats:
        label = f"Replaying {strategy} × {len(groups)}"
        runs, seed = (
            settings.evaluation.trajectories or USUAL_TRAJECTORIES,
            settings.evaluation.seed,
        )
        return replay(
            street, plan, groups, trajectories=runs, seed=seed, workers=workers, label=label
        )

    def per_follower(books: Floats) -> Floats:
        # The followers of one run are not independent, so a run is the unit of the error.
        return score(books.mean(axis=1), street.edges_s, 60 * settings.fare.cost_per_minute)

    counts = sorted({*FOLLOWER_COUNTS, fleet.followers if fleet else 1})
    intervals = [*interval_names(settings.period), "all"]
    single, crowding, by_group = [], [], []
    for strategy, plan in plans.items():
        for count in counts:
            scores = per_follower(books_of(strategy, plan, np.zeros(count, int)))
            crowding.append(score_table(scores[-1], strategy=strategy, followers=count))
            if count == 1:
                single.append(
                    score_table(scores, basis="replay", strategy=strategy, interval=intervals)
                )
    tables = {"evaluation": pd.concat(single)}
    if fleet:
        for count in (count for count in counts if count <= fleet.followers):
            groups = np.arange(count) // fleet.group_size
            books = books_of("fleet", fleet.plan, groups)
            crowding.append(score_table(per_follower(books)[-1], strategy="fleet", followers=count))
        for group, size in enumerate(np.bincount(groups)):
            scores = per_follower(books[:, groups == group])
            by_group.append(score_table(scores[-1], group=group, followers=size))
        tables["fleet_groups"] = pd.concat(by_group)
    return tables | {"crowding": pd.concat(crowding)}
