"""The commands: which days to work on, and when their results are committed."""

import datetime as dt
import logging
from dataclasses import dataclass, field
from functools import partial

from taxi_pipeline.errors import BadDayError, HeldBackError, InputError
from taxi_pipeline.stages.evaluate import evaluate
from taxi_pipeline.stages.history import estimate_day, likely_days, read_for
from taxi_pipeline.stages.inbox import Inbox
from taxi_pipeline.stages.report import report, report_is_current
from taxi_pipeline.stages.run import Run
from taxi_pipeline.stages.solve import solve
from taxi_pipeline.storage.record import latest_day_with, require_day

log = logging.getLogger(__name__)


@dataclass
class Nights:
    """What became of each day that a run took up."""

    finished: list[dt.date] = field(default_factory=list)
    failures: dict[dt.date, BadDayError] = field(default_factory=dict)

    def raise_failures(self) -> None:
        if self.failures:
            raise BadDayError("\n".join(dict.fromkeys(map(str, self.failures.values()))))


def estimate_only(run: Run, day: dt.date | None, *, force: bool, accept: bool) -> dt.date:
    inbox = _survey(run, day, day, force=force)
    day = day or inbox.latest_day()
    _override(run, [day], force=force, accept=accept)
    read_for(run, inbox, [day])
    try:
        estimate_day(run, inbox, day)
    except HeldBackError:
        _commit(run, inbox)
        raise
    _commit(run, inbox)
    return day


def solve_only(run: Run, day: dt.date | None, *, force: bool) -> dt.date:
    day = require_day(run.store, "estimate", day)
    _override(run, [day], force=force)
    solve(run, day)
    run.commit()
    return day


def evaluate_only(run: Run, day: dt.date | None, *, force: bool) -> dt.date:
    day = require_day(run.store, "estimate", day)
    _override(run, [day], force=force)
    evaluate(run, day)
    run.commit()
    return day


def work_through(
    run: Run, first: dt.date | None, last: dt.date | None, *, force: bool, accept: bool
) -> Nights:
    """Do the nights of a range; with neither end given, whichever nights are due."""
    inbox = _survey(run, first, last, force=force)
    catching_up = first is None and last is None
    asked = [inbox.latest_day()] if catching_up else _days_in_range(run, inbox, first, last)
    _override(run, asked, force=force, accept=accept)
    inbox.waiting |= {*asked, *(_missed_days(run, inbox) if catching_up else ())}
    read_for(run, inbox, sorted(inbox.waiting) if catching_up else asked)

    nights = Nights()
    while due := inbox.waiting if catching_up else inbox.waiting.intersection(asked):
        day = min(due)
        try:
            _night(run, inbox, day)
        except BadDayError as error:
            if not isinstance(error, HeldBackError):
                run.rollback()
            # An old failure that has been reported once does not fail the nights after it.
            if day in asked or day not in inbox.failed:
                nights.failures[day] = error
            inbox.failed.add(day)
        else:
            nights.finished.append(day)
            inbox.failed.discard(day)
        inbox.waiting.remove(day)
        _commit(run, inbox)
    if not (run.done or nights.failures):
        log.info("Nothing has changed: the tables are up to date.")
    return nights


def _night(run: Run, inbox: Inbox, day: dt.date) -> None:
    run.supervisor.phase("estimate", day, partial(estimate_day, run, inbox, day))
    run.supervisor.phase("solve", day, partial(solve, run, day))
    run.supervisor.phase("evaluate", day, partial(evaluate, run, day))
    _commit(run, inbox)
    if not report_is_current(run.store, day):
        run.step("report", report, run.store, day)


def _survey(run: Run, first: dt.date | None, last: dt.date | None, *, force: bool) -> Inbox:
    if first and last and first > last:
        raise InputError(f"The range ends on {last}, before it starts on {first}. Swap the two.")
    _ = run.city  # missing streets or zones show before any trace is read
    inbox = Inbox(run)
    inbox.survey(likely_days(run.settings, first, last) if first and last else None, afresh=force)
    return inbox


def _days_in_range(
    run: Run, inbox: Inbox, first: dt.date | None, last: dt.date | None
) -> list[dt.date]:
    if first and first == last:
        return [first]
    stored = [day for day in run.known_days() if "observe" in run.record(day)]
    days = sorted(d for d in {*inbox.study_days, *stored} if (first or d) <= d <= (last or d))
    if not days:
        raise InputError(
            f"No day from {first or 'the start'} to {last or 'the end'} has traces in the study "
            f"period.\nThe latest that does is {inbox.latest_day()}. Check --from and --to."
        )
    return days


def _missed_days(run: Run, inbox: Inbox) -> list[dt.date]:
    """Those since the latest finished night. The very first night has missed none."""
    latest = latest_day_with(run.store, "evaluate") or dt.date.max
    return [day for day in inbox.study_days if day > latest and day not in inbox.failed]


def _override(run: Run, days: list[dt.date], *, force: bool, accept: bool = False) -> None:
    run.forced = set(days if force else ())
    run.accepted = set(days if accept else ())


def _commit(run: Run, inbox: Inbox) -> None:
    inbox.save()
    run.commit()
