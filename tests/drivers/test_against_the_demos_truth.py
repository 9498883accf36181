"""What the traces of the demo show, against what really happened in it."""

import numpy as np
import pytest

import taxi_pipeline
from taxi_pipeline.demo.truth import true_day
from tests.support.cities import MON, THU, TUE, WED, Project


@pytest.fixture(scope="module")
def city(tmp_path_factory):
    folder = tmp_path_factory.mktemp("truth")
    config = taxi_pipeline.write_demo(folder, taxis=80, nodes=150, days=4).read_text()
    (folder / "config.toml").write_text(f"{config}\n[evaluation]\ntrajectories = 40\n")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("taxi_pipeline.report.render_page", lambda store, day: "")
        taxi_pipeline.run_nights(
            taxi_pipeline.load_settings(folder / "config.toml", output=folder / "out"), MON, THU
        )
    city = Project(tmp_path_factory.mktemp("reader"))
    city.output, city.truth = folder / "out", {d: true_day(folder, d) for d in (TUE, WED, THU)}
    return city


def test_time_and_profit_on_duty(city):
    both = city.truth[THU].taxis.merge(city.table("observed", THU), "left", "vehicle_id")
    true_h, found_h = both["on_duty_h_x"], both["on_duty_h_y"]
    assert found_h.sum() == pytest.approx(true_h.sum(), rel=0.03)
    assert (found_h - true_h).abs().median() < 0.1
    assert both["reporting_h"].sum() > 1.03 * true_h.sum()
    profit = (both["profit_per_duty_hour"] * found_h).sum() / found_h.sum()
    fares_per_hour = both["fares"].sum() / true_h.sum()
    assert profit == pytest.approx(both["profit"].sum() / true_h.sum(), abs=0.05 * fares_per_hour)


def test_the_rank_is_found_with_its_wait_and_the_depots_are_none(city):
    truth, ranks = city.truth[THU], city.table("ranks", THU)
    nodes = city.table("nodes", THU).set_index("node_id")[["x_m", "y_m"]]

    def near(node):
        return ranks[np.hypot(*(nodes.loc[ranks["node_id"]] - nodes.loc[node]).to_numpy().T) < 200]

    rank = near(truth.rank_node)
    assert rank["rank_id"].nunique() == 1
    true_s = np.concatenate([day.rank_waits["wait_s"] for day in city.truth.values()])
    found_s = np.average(rank["wait_s"], weights=rank["pickups_per_hour"])
    assert found_s == pytest.approx(np.median(true_s), rel=0.2)
    assert all(near(depot).empty for depot in truth.depot_nodes)


def test_the_drivers_habits_take_about_the_real_fares_under_both_judges(city):
    row = city.table("verdict", THU).iloc[0]
    assert row["days"] == 3
    assert abs(row["replay_miss"]) < 0.1
    assert abs(row["record_miss"]) < 0.1
