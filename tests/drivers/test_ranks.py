"""Ranks on a scripted street: found, drawn, and drawn wrongly."""

import json

import pytest

from taxi_pipeline import InputError, run_estimate
from tests.support.cities import MON, Project
from tests.support.mornings import RANK_X, Taxi, draw_ranks, rank_taxis, street_taxis


@pytest.fixture
def city(tmp_path):
    depot = [Taxi(f"D{k}", f"{MON} 05:30", 1000).wait(20 + k).go(6000, 20) for k in range(12)]
    taxis = [*street_taxis(MON), *rank_taxis(MON), *depot]
    return Project(tmp_path).write_street().write_pings("a.csv", *taxis)


def ranks(city):
    run_estimate(city.settings)
    return city.table("ranks", MON)


def test_a_queue_is_found_and_a_drawn_rank_is_added_or_overrules_it(city):
    found = ranks(city)
    assert found["node_id"].tolist() == [RANK_X // 500] * 2
    assert found["pickups_per_hour"].tolist() == [6, 6]
    assert found["wait_s"].tolist() == pytest.approx([1200, 1200], abs=30)
    assert found["expected_wait_s"].between(1140, 1800).all()

    added = ranks(draw_ranks(city, depot=1000)).drop_duplicates("rank_id").set_index("node_id")
    assert added["pickups_per_hour"].to_dict()[10] == 6
    assert added.loc[2, ["rank_id", "name"]].tolist() == ["depot", "depot"]

    overruled = ranks(draw_ranks(city, station=RANK_X + 50))
    assert overruled["rank_id"].tolist() == ["station"] * 2
    assert overruled["wait_s"].tolist() == found["wait_s"].tolist()


def collection(*geometries):
    features = [{"type": "Feature", "properties": {"name": "a"}, "geometry": g} for g in geometries]
    return json.dumps({"type": "FeatureCollection", "features": features})


@pytest.mark.parametrize(
    "text",
    [None, "no map", collection(), collection({"type": "Point", "coordinates": [123, 31]})],
    ids=["missing", "unreadable", "empty", "a point"],
)
def test_a_bad_file_is_named_with_its_own_setting(city, text):
    if text is not None:
        (city.folder / "stands.geojson").write_text(text)
    with pytest.raises(InputError, match=r"stands\.geojson") as error:
        ranks(city.set(ranks__path="stands.geojson"))
    assert "ranks.path" in str(error.value)
    assert "zone" not in str(error.value)


def test_a_wrong_id_column_is_named_with_its_own_setting(city):
    with pytest.raises(InputError, match=r"ranks\.id_column") as error:
        ranks(draw_ranks(city, station=RANK_X).set(ranks__id_column="label"))
    assert "zone" not in str(error.value)
