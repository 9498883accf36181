"""Find the policy that a query is for, and follow it from the nearest node."""

import datetime as dt
from bisect import bisect_right
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from taxi_pipeline.advice.directions import Advice, describe_route
from taxi_pipeline.advice.groups import Roster
from taxi_pipeline.arrays import Floats, Ints
from taxi_pipeline.config import Settings
from taxi_pipeline.errors import InputError
from taxi_pipeline.period import MINUTES_PER_DAY, as_day, day_kind, edge_minutes
from taxi_pipeline.storage.day import StoredDay
from taxi_pipeline.storage.record import read_record, require_day
from taxi_pipeline.storage.store import Store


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
        self._policies: dict[dt.date, _Policy] = {}

    def advise(
        self,
        lon: float,
        lat: float,
        time: dt.datetime | dt.time | str,
        *,
        vehicle: str | None = None,
        on_duty: int | None = None,
    ) -> Advice:
        """Say where a vacant taxi should go from here.

        Args:
            lon: Its longitude, in WGS 84.
            lat: Its latitude.
            time: Local, as `"07:45"`, `"2024-05-21T07:45"`, a time or a datetime.
            vehicle: Its id, to follow its group's part in the fleet plan.
            on_duty: How many follow that plan now, if fewer than it was made for.

        Returns:
            The route, what to do at its end, and the expected time to a passenger.
        """
        moment, dated = self._local(time)
        minute, day = 60 * moment.hour + moment.minute, moment.date()
        if minute + MINUTES_PER_DAY < edge_minutes(self._period)[-1] and dated:
            day -= dt.timedelta(days=1)  # a period belongs to the day on which it starts
        policy = self._policy_for(day, strictly=dated or self._date is not None)
        interval = policy.interval_at(minute)
        group = None
        if vehicle is not None:
            group = policy.group_of(str(vehicle), day, self._followers, on_duty)
        return policy.route(policy.nearest_node(lon, lat), interval, group)

    def _local(self, time: dt.datetime | dt.time | str) -> tuple[dt.datetime, bool]:
        """The local time, and whether the query gave its date."""
        if isinstance(time, str):
            time = _parse_time(time.strip())
        dated = isinstance(time, dt.datetime)
        if not isinstance(time, dt.datetime):
            time = dt.datetime.combine(self._date or dt.datetime.now(self._zone).date(), time)
        return time.astimezone(self._zone) if time.tzinfo else time, dated

    def _policy_for(self, day: dt.date, *, strictly: bool) -> "_Policy":
        kind = day_kind(day, self._period)
        made = self._days.get(kind, None if strictly else max(self._days.values(), default=None))
        if made is None:
            limit = f" from {self._date} or before" if self._date else ""
            raise InputError(
                f"{day} is a {kind}, and {self._store.root} has no {kind} policy{limit}.\n"
                f"Run the pipeline on a {kind}, or ask for another day."
            )
        if made not in self._policies:
            self._policies[made] = _Policy(StoredDay(self._store, made))
        return self._policies[made]


class _Policy:
    """One day's network and moves, all in memory, so that a later night cannot mix them."""

    def __init__(self, stored: StoredDay) -> None:
        self._stored, self._day = stored, stored.date
        self._period, self._network = stored.period, stored.network
        self._links = stored.read("links")
        self._single, self._groups = self._moves("hourly"), self._moves("fleet")
        self._seen = stored.read("observed", ["vehicle_id"])["vehicle_id"].tolist()
        self._roster: Roster | None = None

    def interval_at(self, minute: int) -> int:
        edges = edge_minutes(self._period)
        since_midnight = minute + MINUTES_PER_DAY * (minute < edges[0])
        if since_midnight >= edges[-1]:
            raise InputError(
                f"{minute // 60:02}:{minute % 60:02} is outside the period that the policy of "
                f"{self._day} covers, {self._period.start} to {self._period.end} local time.\n"
                "Ask for a time within it, or widen period.start and period.end and run again."
            )
        return bisect_right(edges, since_midnight) - 1

    def nearest_node(self, lon: float, lat: float) -> int:
        snap_m = self._stored.record["estimate"].settings["network.snap_m"]
        node = int(self._network.snap(lon, lat, snap_m)[0])
        if node < 0:
            corners = np.array([self._network.xy.min(axis=0), self._network.xy.max(axis=0)])
            (west, south), (east, north) = self._network.plane.unproject(corners)
            raise InputError(
                f"Longitude {lon}, latitude {lat} is off the network: no node lies within "
                f"{snap_m:,.0f} m.\nThe network spans longitudes {west:.3f} to {east:.3f} and "
                f"latitudes {south:.3f} to {north:.3f}, in WGS 84."
            )
        return node

    def group_of(self, vehicle: str, day: dt.date, listed: list[str], on_duty: int | None) -> int:
        planned = self._stored.record["solve"].settings
        followers = planned["fleet.followers"]
        if not followers:
            raise InputError(
                f"The policy of {self._day} has no fleet plan, which --vehicle needs.\n"
                "Set fleet.followers and run `taxi-pipeline solve`, or leave out --vehicle."
            )
        if on_duty is not None and not 1 <= on_duty <= followers:
            raise InputError(f"The plan is for 1 to {followers} taxis on duty, not {on_duty}.")
        self._roster = self._roster or Roster(listed or self._seen)
        followers = on_duty or min(followers, len(set(listed)) or followers)
        return self._roster.group(vehicle, day, followers, planned["fleet.group_size"])

    def route(self, node: int, interval: int, group: int | None) -> Advice:
        names = self._stored.intervals
        moves = self._single if group is None else self._groups
        next_node, chance = (column[group or 0, interval] for column in moves)
        passed: dict[int, int] = {}
        while node not in passed:
            passed[node] = len(passed)
            node = int(next_node[node])
        tails = np.array(list(passed))
        links = self._links.iloc[self._network.links_between(tails, next_node[tails])]
        labels = {"policy_date": self._day, "interval": names[interval], "group": group}
        return describe_route(links.assign(match_chance=chance[tails]), passed[node], **labels)

    def _moves(self, strategy: str) -> tuple[Ints, Floats]:
        """The next node and the chance of a match on the way, as group × interval × node."""
        moves, by_node = self._stored.moves(strategy), self._stored.by_node
        return by_node(self._network.positions(moves["next_node"])), by_node(moves["match_chance"])


def _parse_time(text: str) -> dt.datetime | dt.time:
    try:
        if ":" in text[:3]:
            return dt.time.fromisoformat("0" * (text[1:2] == ":") + text)
        if ":" in text:
            return dt.datetime.fromisoformat(text)
    except ValueError:
        pass
    raise InputError(f"{text!r} is not a time. Write it as 07:45 or as 2024-05-21T07:45.")
