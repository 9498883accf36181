"""The flows. They take paths and dates as text, so that a deployment can hold them."""

import datetime as dt

from prefect import flow

from taxi_pipeline.errors import HeldBackError
from taxi_pipeline.period import as_day
from taxi_pipeline.stages import nights
from taxi_pipeline.summary import quality_panels, result_panels, solver_panels

from .supervisor import publish, supervised_run


@flow(persist_result=False)
def estimate(
    config: str,
    date: str | None = None,
    output: str | None = None,
    force: bool = False,
    accept: bool = False,
) -> dt.date:
    """Raw traces to pings, trips and estimates."""
    with supervised_run(config, output) as this:
        day = nights.estimate_only(this, as_day(date), force=force, accept=accept)
        publish(day, quality_panels(this.store, day))
    return day


@flow(persist_result=False)
def solve(
    config: str, date: str | None = None, output: str | None = None, force: bool = False
) -> dt.date:
    """Stored estimates to policies."""
    with supervised_run(config, output) as this:
        day = nights.solve_only(this, as_day(date), force=force)
        publish(day, solver_panels(this.store, day))
    return day


@flow(persist_result=False)
def evaluate(
    config: str, date: str | None = None, output: str | None = None, force: bool = False
) -> dt.date:
    """Stored policies to what they are worth."""
    with supervised_run(config, output) as this:
        day = nights.evaluate_only(this, as_day(date), force=force)
        publish(day, result_panels(this.store, day))
    return day


@flow(persist_result=False)
def run(
    config: str,
    first: str | None = None,
    last: str | None = None,
    output: str | None = None,
    force: bool = False,
    accept: bool = False,
) -> list[dt.date]:
    """All three and the report, for a range of days or for those that are due."""
    with supervised_run(config, output) as this:
        done = nights.work_through(this, as_day(first), as_day(last), force=force, accept=accept)
        for day in done.finished:
            publish(day, [*quality_panels(this.store, day), *result_panels(this.store, day)])
        for day, error in done.failures.items():
            if isinstance(error, HeldBackError) and this.store.path("quality", day).exists():
                publish(day, quality_panels(this.store, day))
    done.raise_failures()
    return done.finished
