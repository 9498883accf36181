"""Find the policy that a query is for, and follow it from the nearest node."""

import datetime as dt
from dataclasses import replace
from pathlib import Path
from zoneinfo import ZoneInfo

from taxi_pipeline.advice.clock import When, local_moment, shift_end
from taxi_pipeline.advice.directions import Advice
from taxi_pipeline.advice.guide import DayGuide
from taxi_pipeline.advice.moves import PlanName
from taxi_pipeline.config import Settings
from taxi_pipeline.errors import InputError
from taxi_pipeline.period import MINUTES_PER_DAY, as_day, day_kind, edge_minutes
from taxi_pipeline.storage.day import StoredDay
from taxi_pipeline.storage.record import read_record, require_day
from taxi_pipeline.storage.store import Store

# The expected wait is a mean, and a driver who must leave a queue has lost all the time in it.
QUEUE_MARGIN, LEAST_MARGIN_S = 0.5, 600


class Advisor:
    """Answers from the latest weekday and weekend policies that were stored when it was made.

    Args:
        source: The settings, or just the output folder.
        date: Policies of later days are ignored.
    """

    def __init__(self, source: Settings | str | Path, date: dt.date | str | None = None) -> None:
        settings = source if isinstance(source, Settings) else None
        self._store = Store(source.output if isinstance(source, Settings) else Path(source))
        self._date = as_day(date)
        self._followers = settings.fleet.vehicles if settings else []
        latest = StoredDay(self._store, require_day(self._store, "solve", None))
        self._zone = ZoneInfo(latest.settings["timezone"])
        self._period = settings.period if settings else latest.period
        self._days: dict[str, dt.date] = {}
        for day in self._store.days()[::-1]:
            kind = day_kind(day, self._period)
            wanted = kind not in self._days and day <= (self._date or day)
            if wanted and "solve" in read_record(self._store, day):
                self._days[kind] = day
        self._guides: dict[dt.date, DayGuide] = {}

    def advise(
        self,
        lon: float,
        lat: float,
        time: When,
        *,
        vehicle: str | None = None,
        on_duty: int | None = None,
        strategy: str | None = None,
        until: When | None = None,
    ) -> Advice:
        """Say where a vacant taxi should go from here.

        Args:
            lon: Its longitude, in WGS 84.
            lat: Its latitude.
            time: Local, as `"07:45"`, `"2024-05-21T07:45"`, a time or a datetime.
            vehicle: Its id, to follow its group's part in the fleet plan.
            on_duty: How many follow that plan now, if fewer than it was made for.
            strategy: By default `fleet` for a vehicle, and else `cautious`, or `hourly` for a day
                stored without it.
            until: When the shift ends, written like `time`. No queue then outlasts it.

        Returns:
            The route, what to do at its end, the expected time to a passenger, and its worth.
        """
        moment, dated = local_moment(time, self._date, self._zone)
        end = None if until is None else shift_end(until, moment, self._zone)
        minute, day = 60 * moment.hour + moment.minute, moment.date()
        if minute + MINUTES_PER_DAY < edge_minutes(self._period)[-1] and dated:
            day -= dt.timedelta(days=1)  # a period belongs to the day on which it starts
        guide = self._guide_for(day, strictly=dated or self._date is not None)
        clock_s = guide.clock_s(moment)
        if vehicle is not None and strategy in (None, "fleet"):
            plan, followers = guide.fleet_plan(str(vehicle), day, on_duty)
        else:
            plan, followers = guide.single_plan(strategy), 1
        node = guide.nearest_node(lon, lat)
        advice = guide.advise(plan, followers, node, clock_s, day)
        if end and (why := _why_not_queue(advice, moment, end)):
            return replace(guide.advise(PlanName("street"), 1, node, clock_s, day), note=why)
        return advice

    def _guide_for(self, day: dt.date, *, strictly: bool) -> DayGuide:
        kind = day_kind(day, self._period)
        made = self._days.get(kind, None if strictly else max(self._days.values(), default=None))
        if made is None:
            limit = f" from {self._date} or before" if self._date else ""
            raise InputError(
                f"{day} is a {kind}, and {self._store.root} has no {kind} policy{limit}.\n"
                f"Run the pipeline on a {kind}, or ask for another day."
            )
        if made not in self._guides:
            self._guides[made] = DayGuide(StoredDay(self._store, made), self._followers)
        return self._guides[made]


def _why_not_queue(advice: Advice, now: dt.datetime, end: dt.datetime) -> str | None:
    if advice.queue_s is None:
        return None
    needed_s = sum(part.time_s for part in advice.route) + advice.queue_s
    margin_s = max(QUEUE_MARGIN * advice.queue_s, LEAST_MARGIN_S)
    if needed_s + margin_s <= end.timestamp() - now.timestamp():
        return None
    return (
        f"The queue at {advice.rank} could outlast a shift that ends at {end:%H:%M}: the drive and "
        f"the wait take {needed_s / 60:.0f} min, and {margin_s / 60:.0f} more are kept in hand. "
        "So this advice keeps to the street."
    )
