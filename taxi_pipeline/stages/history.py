"""From raw files to a day's estimates, by way of each day that they pool."""

import datetime as dt
import logging
from collections.abc import Iterator
from itertools import islice

from taxi_pipeline.config import Settings
from taxi_pipeline.errors import BadDayError, HeldBackError
from taxi_pipeline.period import day_kind
from taxi_pipeline.stages.clean import clean, read_ahead, snap
from taxi_pipeline.stages.estimate import estimate
from taxi_pipeline.stages.inbox import Inbox
from taxi_pipeline.stages.observe import check, observe
from taxi_pipeline.stages.run import Run
from taxi_pipeline.stages.study import source_days

log = logging.getLogger(__name__)


def likely_days(settings: Settings, first: dt.date, last: dt.date) -> set[dt.date]:
    """The local days that these nights will need, if no day is missing from the files."""
    period, days = settings.period, set()
    for offset in range((last - first).days + 1):
        day = first + dt.timedelta(offset)
        before = (day - dt.timedelta(back) for back in range(7 * period.history_days))
        alike = (other for other in before if day_kind(other, period) == day_kind(day, period))
        days |= set(islice(alike, period.history_days))
    return {source for day in days for source in source_days(settings, day)}


def read_for(run: Run, inbox: Inbox, days: list[dt.date]) -> None:
    """Read in one pass whatever these nights need of the raw files."""
    count = run.settings.period.history_days - 1
    pooled = {*days, *(other for day in days for other in islice(_before(run, inbox, day), count))}
    read_ahead(run, inbox, (source for day in pooled for source in source_days(run.settings, day)))


def estimate_day(run: Run, inbox: Inbox, day: dt.date) -> None:
    if day not in inbox.catalog.pings_by_day() and not run.record(day):
        raise BadDayError(
            f"{day} has no trips: {run.settings.traces.path} holds no pings of that day.\n"
            f"The latest day with traces is {inbox.latest_day()}. Check --date."
        )
    history: list[dt.date] = []
    candidates = _before(run, inbox, day)
    while batch := list(islice(candidates, run.settings.period.history_days - 1 - len(history))):
        # Oldest first, since the feed check compares each day with those before it.
        history += [other for other in batch[::-1] if _is_usable(run, inbox, other)]
    _prepare(run, inbox, day)
    if estimate(run, day, [*sorted(history), day]):
        # Later nights pooled this day, or scored its policy.
        period = run.settings.period
        later = (d for d in run.known_days() if d > day and "estimate" in run.record(d))
        alike = (other for other in later if day_kind(other, period) == day_kind(day, period))
        inbox.waiting |= set(islice(alike, period.history_days))


def _before(run: Run, inbox: Inbox, day: dt.date) -> Iterator[dt.date]:
    """The earlier days of the same kind that have traces, raw or stored; the latest first."""
    period = run.settings.period
    for other in sorted({*inbox.study_days, *run.known_days()}, reverse=True):
        alike = other < day and day_kind(other, period) == day_kind(day, period)
        if alike and (other in inbox.study_days or "observe" in run.record(other)):
            yield other


def _is_usable(run: Run, inbox: Inbox, day: dt.date) -> bool:
    try:
        _prepare(run, inbox, day)
    except BadDayError as error:
        log.warning("%s is left out of the history. %s", day, str(error).splitlines()[0])
        return False
    return True


def _prepare(run: Run, inbox: Inbox, day: dt.date) -> None:
    """Bring the day up to its feed check. Bad data never replaces what made a good policy."""
    had_policy = "solve" in run.record(day)
    for source in source_days(run.settings, day):
        clean(run, inbox, source)
        snap(run, source)
    try:
        observe(run, day)
        check(run, day)
    except BadDayError as error:
        if had_policy:
            run.discard(day)
        elif isinstance(error, HeldBackError):
            run.revoke(day, "estimate")
        raise
