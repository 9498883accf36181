"""The pipeline as plain functions, for notebooks and scripts. None of them starts Prefect."""

import datetime as dt
from pathlib import Path

import pandas as pd

from taxi_pipeline.config import Settings
from taxi_pipeline.errors import InputError
from taxi_pipeline.nightly import nights
from taxi_pipeline.nightly.night import Night
from taxi_pipeline.nightly.report import stage_report
from taxi_pipeline.nightly.run import open_run
from taxi_pipeline.period import as_day
from taxi_pipeline.storage.record import require_day
from taxi_pipeline.storage.store import Store, open_for_writing, report_file
from taxi_pipeline.storage.tables import TABLES

Day = dt.date | str | None


def run_estimate(
    settings: Settings, date: Day = None, *, force: bool = False, accept: bool = False
) -> dt.date:
    """Make a day's pings, trips and estimates, by default the latest day's. Return the day."""
    with open_run(settings) as run:
        return nights.from_raw_files(run, _estimate, as_day(date), force=force, accept=accept)


def run_solve(settings: Settings, date: Day = None, *, force: bool = False) -> dt.date:
    """Make a day's policies from its stored estimates. Return the day."""
    with open_run(settings) as run:
        return nights.from_estimates(run, Night.solve, as_day(date), force=force)


def run_evaluate(settings: Settings, date: Day = None, *, force: bool = False) -> dt.date:
    """Score a day's stored policies beside the baselines. Return the day."""
    with open_run(settings) as run:
        return nights.from_estimates(run, Night.evaluate, as_day(date), force=force)


def run_nights(
    settings: Settings,
    first: Day = None,
    last: Day = None,
    *,
    force: bool = False,
    accept: bool = False,
) -> list[dt.date]:
    """Do all three and the report for a range of days, by default those that are due."""
    with open_run(settings) as run:
        done = nights.work_through(
            run, _whole_night, as_day(first), as_day(last), force=force, accept=accept
        )
    done.raise_failures()
    return done.finished


def write_report(output: str | Path, date: Day = None) -> Path:
    """Write a day's page from the tables in `output`, by default the latest finished day's."""
    day = require_day(Store(Path(output)), "evaluate", as_day(date))
    with open_for_writing(Path(output)) as store:
        stage_report(store, day)
        store.commit()
    return Path(output) / report_file(day)


def read_table(output: str | Path, table: str, date: Day = None) -> pd.DataFrame:
    """One day of a table, by default its latest. Geometries are shapely objects."""
    if table not in TABLES:
        raise InputError(f"There is no table {table!r}. The tables are {', '.join(TABLES)}.")
    store = Store(Path(output))
    days = store.days(table)
    day = as_day(date) or max(days, default=None)
    if day is None or day not in days:
        raise InputError(f"{output} has no `{table}` for {day or 'any day'}. Run that day first.")
    return store.read(table, day)


def _estimate(night: Night) -> None:
    night.clean_and_extract_trips()
    night.snap()
    night.estimate()


def _whole_night(night: Night) -> None:
    _estimate(night)
    night.solve()
    night.evaluate()
    night.report()
