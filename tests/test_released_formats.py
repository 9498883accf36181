"""What a release has stored still opens, whole, and later nights build on it.

The archive is a demo city with two finished nights, whose raw files are gone, and the raw file of a
third. The figures below are those that format 1's own code gave.
"""

import json
import zipfile

import pytest

from taxi_pipeline import Advisor, load_settings, read_table, run_nights, write_report
from tests.support.cities import MON, TOWN, TUE, WED, fingerprint


@pytest.fixture
def city(tmp_path):
    with zipfile.ZipFile(TOWN.parent / "format-1.zip") as archive:
        archive.extractall(tmp_path)
    return tmp_path


def stored_tables(output):
    return {folder.parent.name for folder in output.glob("*/date=*")}


@pytest.mark.parametrize("day", [MON, TUE])
def test_every_table_has_the_rows_on_record(city, day):
    output = city / "out"
    recorded = {}
    for outputs in read_table(output, "runs", day)["outputs"]:
        recorded |= {table: about["rows"] for table, about in json.loads(outputs).items()}
    found = {table: len(read_table(output, table, day)) for table in stored_tables(output)}
    assert found == recorded | {"runs": 7}


def test_stored_policies_give_the_same_advice(city):
    advice = Advisor(city / "out").advise(121.45, 31.22, f"{WED}T06:00")
    assert (advice.policy_date, advice.action) == (TUE, "wait here")
    assert list(advice.nodes) == [27, 28, 29, 28]
    assert advice.expected_s == pytest.approx(10.7 * 60, abs=3)


def test_a_stored_night_can_be_reported(city):
    page = write_report(city / "out", TUE).read_text(encoding="utf-8")
    assert "23.1" in page  # what `hourly` earned in the model


def test_a_new_night_builds_on_the_stored_ones_and_leaves_them_alone(city, plain_reports):
    output = city / "out"
    before = fingerprint(output)
    assert run_nights(load_settings(city / "config.toml"), WED, WED) == [WED]
    facts = read_table(output, "runs", WED).set_index("stage")["facts"].map(json.loads)
    assert list(facts["estimate"]["history"]) == [str(MON), str(TUE), str(WED)]
    assert facts["evaluate"]["policy_of"] == str(TUE)
    assert before.items() < fingerprint(output).items()
