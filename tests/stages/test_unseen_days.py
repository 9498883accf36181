"""Held-out evaluation and replay."""

import numpy as np
import pandas as pd
import pytest

from taxi_pipeline import run_nights
from taxi_pipeline.stages import bases
from taxi_pipeline.strategies import STRATEGIES
from tests.support.cities import MON, TUE, WED, Project, Taxi


def scores(project, day, basis):
    rows = project.table("evaluation", day).query("basis == @basis")
    return rows.drop(columns="basis").reset_index(drop=True)


def test_the_second_night_has_all_three_bases_and_the_crowding_curve(project):
    run_nights(project.deliver(MON, TUE).set(fleet__followers=12).settings, MON, TUE)
    assert set(project.table("evaluation", MON)["basis"]) == {"model"}
    assert project.table("crowding", MON).empty
    for basis in ("model", "held_out", "replay"):
        listed = [
            name for name, row in STRATEGIES.items() if basis in row.bases and name != "fleet"
        ]
        assert scores(project, TUE, basis)["strategy"].unique().tolist() == listed

    crowding = project.table("crowding", TUE).set_index(["strategy", "followers"])[
        "profit_per_hour"
    ]
    assert crowding["hourly"].index.tolist() == [1, 5, 12, 25, 100]
    assert crowding["fleet"].index.tolist() == [1, 5, 12]
    assert crowding["fleet", 1] == crowding["hourly", 1] > crowding["hourly", 100]
    groups = project.table("fleet_groups", TUE)
    assert groups["followers"].sum() == 12
    mean = np.average(groups["profit_per_hour"], weights=groups["followers"])
    assert mean == pytest.approx(crowding["fleet", 12])


def test_nothing_of_the_scored_day_reaches_the_plans_or_the_link_times(project, monkeypatch):
    used, replay_tables, simulate = [], bases.replay_tables, bases.simulate

    def note_replay(street, plans, fleet, *rest):
        used.extend([street.roads.time_s, *fleet.plan, *(x for p in plans.values() for x in p)])
        return replay_tables(street, plans, fleet, *rest)

    def note_simulation(world, plan, starts, **options):
        if "held_out" in options["label"]:
            used.extend([world.links["time_s"], *plan])
        return simulate(world, plan, starts, **options)

    monkeypatch.setattr(bases, "replay_tables", note_replay)
    monkeypatch.setattr(bases, "simulate", note_simulation)
    project.deliver(MON, TUE).set(period__history_days=2, network__speeds="observed")
    run_nights(project.set(fleet__followers=6).settings, MON, TUE)
    first, first_scores, first_links = (
        [*used],
        scores(project, TUE, "held_out"),
        project.table("links", TUE),
    )

    used.clear()
    other_day = (project.source / f"{WED}.csv").read_text().replace(str(WED), str(TUE))
    (project.traces / f"{TUE}.csv").write_text(other_day)
    run_nights(project.settings)
    assert not first_scores.equals(scores(project, TUE, "held_out"))
    assert not first_links.equals(project.table("links", TUE))
    assert len(first) > 100
    for before, after in zip(first, used, strict=True):
        np.testing.assert_array_equal(before, after)


def test_held_out_meets_the_new_day_alone(project):
    run_nights(project.deliver(MON, TUE).settings, MON, TUE)
    alone = scores(project, TUE, "model").query("strategy == 'random_walk'")
    run_nights(project.set(period__history_days=2).settings)
    held_out = scores(project, TUE, "held_out").query("strategy == 'random_walk'")
    pd.testing.assert_frame_equal(held_out, alone)
    assert not scores(project, TUE, "model").iloc[: len(alone)].equals(alone)


def test_a_policy_for_another_period_is_not_scored(project, caplog):
    run_nights(project.deliver(MON).settings)
    run_nights(project.deliver(TUE).set(period__interval_minutes=30).settings)
    assert set(project.table("evaluation", TUE)["basis"]) == {"model"}
    assert "another network or period" in caplog.text


@pytest.mark.parametrize(("served_from_m", "profit"), [(0, -30), (1500, -30 + 16.5 / 2)])
def test_replay_wins_a_request_only_if_the_recorded_taxi_was_further(
    tmp_path, served_from_m, profit
):
    def day(date):
        taxi = Taxi("A", f"{date} 05:20", served_from_m).wait(38.5).go(0, 1.5)
        return taxi.carry(4000, 15).wait(80)

    city = Project(tmp_path).write_street().write_pings("a.csv", day(MON), day(TUE))
    run_nights(city.settings, MON, TUE)
    hourly = scores(city, TUE, "replay").query("strategy == 'hourly' and interval == 'all'")
    assert hourly["profit_per_hour"].item() == pytest.approx(profit, abs=0.01)
