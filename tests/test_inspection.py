import tomllib

import pandas as pd
import pytest

from taxi_pipeline import inspect_traces, run_estimate, write_demo
from taxi_pipeline.config.file import settings_for_traces
from tests.support.cities import MON, TOWN, TUE, Project


def changed(project, change):
    pings = pd.read_csv(project.source / f"{MON}.csv", on_bad_lines="skip", dtype=str)
    numbers = pings[["lon", "lat", "occupied"]].apply(pd.to_numeric, errors="coerce")
    change(pings.assign(**numbers).dropna()).to_csv(project.traces / "a.csv", index=False)
    return "\n".join(inspect_traces(project.settings)["warnings"])


def test_the_town_by_path_and_time_zone_alone(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = inspect_traces(settings_for_traces(None, TOWN / "pings.csv.gz", "Asia/Shanghai", None))
    raw = pd.read_csv(TOWN / "pings.csv.gz")
    assert (found["pings"], found["vehicles"], found["trips"]) == (len(raw), 8, 156)
    assert (found["median_gap_s"], found["default_date"], found["warnings"]) == (
        10,
        "2015-04-14",
        [],
    )
    assert found["share_occupied"] == pytest.approx(raw["occupied"].mean())
    assert found["extent"] == [
        raw["lon"].min(),
        raw["lat"].min(),
        raw["lon"].max(),
        raw["lat"].max(),
    ]
    assert list(tmp_path.iterdir()) == []

    (tmp_path / "config.toml").write_text(found["settings"], encoding="utf-8")
    assert tomllib.loads(found["settings"])["timezone"] == "Asia/Shanghai"
    assert inspect_traces(settings_for_traces(tmp_path / "config.toml", None, None, None)) == found


def test_it_counts_what_a_run_stores(project):
    (project.deliver(MON, TUE).traces / "README.txt").write_text("Our taxis")
    found = inspect_traces(project.settings)
    assert not project.output.exists()
    run_estimate(project.set(period__history_days=2).settings)
    assert (found["pings"], found["trips"]) == tuple(
        len(project.table(t)) for t in ("pings", "trips")
    )
    assert found["rows"] == found["pings"] + sum(found["dropped"]["pings"].values())
    assert found["warnings"] == ["Skipped README.txt (a document)."]


@pytest.fixture(scope="module")
def larger_demo(tmp_path_factory):
    return write_demo(tmp_path_factory.mktemp("larger"), taxis=40, nodes=600, days=1).parent


@pytest.fixture
def city(tmp_path, larger_demo):
    (tmp_path / "traces").mkdir()
    return Project(tmp_path, larger_demo / "traces").set(network__path=str(larger_demo / "roads"))


def test_a_steady_offset_names_gcj_02(city):
    assert changed(city, lambda pings: pings) == ""
    warning = changed(city, lambda p: p.assign(lon=p["lon"] + 0.0045, lat=p["lat"] - 0.002))
    assert "GCJ-02" in warning
    east, south = (int(word) for word in warning.split() if word.isdigit())
    assert (east, south) == pytest.approx((430, 220), abs=25)


def test_an_inverted_flag_shows_in_the_driving(city):
    assert "inverted" in changed(city, lambda pings: pings.assign(occupied=1 - pings["occupied"]))


def test_swapped_positions_that_both_fit_the_globe_show_against_the_network(city):
    nodes = pd.read_csv(city.values["network.path"] + "/nodes.csv")
    links = pd.read_csv(city.values["network.path"] + "/links.csv")
    (city.folder / "roads").mkdir()
    nodes.assign(lon=nodes["lon"] - 100).to_csv(city.folder / "roads/nodes.csv", index=False)
    links.to_csv(city.folder / "roads/links.csv", index=False)
    city.set(network__path="roads")
    assert "swapped" in changed(city, lambda p: p.assign(lon=p["lat"], lat=p["lon"] - 100))
