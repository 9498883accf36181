"""Every setting, with its default and its meaning. docs/settings.md is tested against this."""

import datetime as dt
import difflib
import re
import zoneinfo
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

PING_COLUMNS = ("vehicle_id", "time", "lon", "lat", "occupied")
# A date in a column of its own, beside a time of day.
TRACE_COLUMNS = (*PING_COLUMNS, "date")


def _beside_the_file(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path.cwd())
    return folder / path.expanduser()


def _clock_time(value: Any) -> str:
    match = re.fullmatch(r"(\d{1,2}):([0-5]\d)(:00)?", str(value).strip())
    if not match or (int(match[1]), int(match[2])) > (24, 0):
        raise ValueError(f'{value!r} is not a time of day such as "05:30"')
    return f"{int(match[1]):02}:{match[2]}"


def _as_list(value: Any) -> Any:
    return value if value is None or isinstance(value, list | tuple) else [value]


def _as_text(value: Any) -> Any:
    return str(value) if isinstance(value, int) else value


FilePath = Annotated[Path, AfterValidator(_beside_the_file)]
ClockTime = Annotated[str, BeforeValidator(_clock_time)]
Text = Annotated[str, BeforeValidator(_as_text)]
StatusCodes = Annotated[list[bool | int | float | str] | None, BeforeValidator(_as_list)]
Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Count = Annotated[int, Field(ge=1)]
Position = tuple[Annotated[float, Field(ge=-180, le=180)], Annotated[float, Field(ge=-90, le=90)]]


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


class TraceSettings(Section):
    path: FilePath
    """A file, a folder or a glob."""
    columns: list[str] | dict[str, str] | None = None
    """Without a header, our names in order (`"_"` skips one); else a table from ours to yours."""
    occupied: StatusCodes = None
    """Status values that mean hired. Unset: 1, true and the usual words."""
    vacant: StatusCodes = None
    """Status values that mean vacant. Unset: 0, false and the usual words."""
    crs: Text = "EPSG:4326"
    """The positions' system: an EPSG code, `"GCJ-02"` or `"BD-09"`."""
    date: dt.date | None = None
    """The day of times that have none. Unset: taken from the file's name."""
    encoding: str | None = None
    """The text encoding. Unset: detected."""
    time_format: str | None = None
    """A `strptime` pattern such as `"%d/%m/%Y %H:%M:%S"`. Unset: detected."""

    @field_validator("columns")
    @classmethod
    def _our_names(cls, columns: list[str] | dict[str, str] | None) -> Any:
        names = [name for name in columns or () if name != "_"]
        for name in names:
            if name not in TRACE_COLUMNS:
                raise ValueError(f"{name!r} is not one of {', '.join(TRACE_COLUMNS)}")
            if names.count(name) > 1:
                raise ValueError(f"{name!r} is listed twice")
        return columns


class CleaningSettings(Section):
    max_speed_kph: Positive = 150
    """A fix that could be reached only faster than this is a jump."""
    jitter_m: NotNegative = 400
    """A move this short is never a jump, however close the pings are in time."""
    flicker_s: NotNegative = 30
    """Vacant pings between occupied ones at most this far apart are occupied."""
    min_trip_m: NotNegative = 500
    """Shorter trips are dropped."""
    min_trip_s: NotNegative = 60
    """Briefer trips are dropped."""
    max_trip_s: Annotated[float, Field(gt=0, le=43_200)] = 10_800
    """Longer trips are dropped."""
    min_trip_kph: NotNegative = 3
    """Trips that average less are dropped."""
    max_trip_kph: Positive = 130
    """Trips that average more are dropped."""
    max_silence_s: Annotated[float, Field(gt=0, le=10_800)] = 600
    """A longer gap between pings, inside a trip or just before it, drops the trip."""


class NetworkSettings(Section):
    path: FilePath | None = None
    """GraphML, OpenStreetMap XML or PBF, or a folder with `nodes.csv` and `links.csv`."""
    place: str | None = None
    """Instead of `path`: a place to download from OpenStreetMap, once."""
    speeds: Literal["limits", "observed"] = "limits"
    """`"observed"` estimates link speeds from the fleet's hired driving."""
    class_speeds_kph: dict[str, Positive] = {}
    """Speed by road class, for links that have no speed or limit of their own."""
    default_speed_kph: Positive = 30
    """Speed of all other links."""
    snap_m: Positive = 1000
    """A point further than this from every node is off the network."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.path is None) == (self.place is None):
            raise ValueError("set either path or place")
        return self


class ZoneSettings(Section):
    path: FilePath | None = None
    """Polygons as GeoJSON, GeoPackage or shapefile. Unset: zones are built from the pick-ups."""
    id_column: str | None = None
    """The column that names each polygon. Unset: polygons are numbered."""
    max_side_m: Positive = 4000
    """Built zones start as squares of this side."""
    min_side_m: Annotated[float, Field(ge=10)] = 250
    """A square this small is not split."""
    max_pickups: Count = 20
    """A square with more pick-ups is split in four."""


class PeriodSettings(Section):
    start: ClockTime = "05:30"
    """Local start of the study period."""
    end: ClockTime = "11:30"
    """Local end. At or before `start`, it lies on the next day."""
    interval_minutes: Count = 120
    """Length of an interval. The last one is shorter if the period does not divide."""
    history_days: Count = 1
    """How many days of the same kind are pooled, the run's own included."""
    holidays: list[dt.date] = []
    """Days that count as weekend."""

    @field_validator("start")
    @classmethod
    def _before_midnight(cls, start: str) -> str:
        if start == "24:00":
            raise ValueError('a period that starts at midnight starts at "00:00"')
        return start


class DensitySettings(Section):
    radius_m: Positive = 500
    """Vacant taxis are counted within this distance of a node."""
    snapshot_minutes: Count = 15
    """Time between two counts."""
    max_age_s: Positive = 180
    """A taxi whose last ping is older is not counted."""


class RadiusOverride(Section):
    radius_m: NotNegative
    intervals: Annotated[list[ClockTime] | None, BeforeValidator(_as_list)] = None
    zones: Annotated[list[Text] | None, BeforeValidator(_as_list)] = None


class MatchingSettings(Section):
    radius_m: NotNegative = 1000
    """How far away a passenger can be matched. About 100 for street hails only."""
    overrides: list[RadiusOverride] = []
    """Another `radius_m` for some `intervals`, some `zones`, or both. The last that fits wins."""
    market_share: Annotated[float, Field(gt=0, le=1)] = 1
    """The fleet's share of all taxis. Demand and vacant taxis are divided by it."""


class FareSettings(Section):
    currency: str = "CNY"
    """The label on all money."""
    base: NotNegative = 14
    """The price of the shortest trip."""
    steps: list[tuple[NotNegative, NotNegative]] = [(3, 2.5), (15, 3.6)]
    """Pairs of (from km, price per km), in rising order of distance."""
    per_minute: NotNegative = 0
    """Charge per hired minute."""
    cost_per_minute: NotNegative = 0.5
    """What a minute on the road costs, hired or not."""

    @field_validator("steps")
    @classmethod
    def _rising(cls, steps: list[tuple[float, float]]) -> list[tuple[float, float]]:
        if any(later[0] <= earlier[0] for earlier, later in pairwise(steps)):
            raise ValueError("list the steps as [from km, price per km], in rising order of km")
        return steps


class SolverSettings(Section):
    discount: Annotated[float, Field(gt=0, lt=1)] = 0.95
    """Discount per transition, for `discounted`."""
    tolerance: Positive = 1e-4
    """Guaranteed accuracy: of values in money, and of the best profit in money per hour."""
    max_sweeps: Count = 20_000
    """Needing more sweeps is an error."""


class FleetSettings(Section):
    followers: Annotated[int, Field(ge=0)] = 0
    """How many taxis to plan for. 0 switches the `fleet` strategy off."""
    group_size: Count = 5
    """How many followers share one policy."""
    vehicles: list[Text] = []
    """The followers' ids, to balance `advise --vehicle` over. Unset: all taxis in the traces."""


class EvaluationSettings(Section):
    trajectories: Annotated[int, Field(ge=2)] = 1200
    """Simulated shifts per start node, and replay runs for one follower."""
    seed: Annotated[int, Field(ge=0)] = 0
    """Fixes every random draw."""
    wander_minutes: Positive = 15
    """How long `local_hotspot` stays in a zone."""
    request_lead_s: NotNegative = 120
    """In replay, how long before its pick-up a trip is requested."""
    places: dict[str, Position] = {}
    """Named `[lon, lat]` to trace taxis from. Unset: the four busiest start zones."""
    grid_m: Annotated[float, Field(ge=50)] = 3000
    """Side of the cells in which traced taxis' time is counted."""


class FeedSettings(Section):
    max_ratio: Annotated[float, Field(gt=1)] = 2
    """A day is held back if its pings or vehicles are this many times more or fewer than usual."""
    max_trip_ratio: Annotated[float, Field(gt=1)] = 3
    """The same for trips, which vary more."""


class ScheduleSettings(Section):
    cron: str = "0 3 * * *"
    """When `serve` starts a night, in the city's time zone."""


class DaskSettings(Section):
    scheduler: str | None = None
    """Address of a running Dask cluster. Unset: work on this machine."""
    workers: Count | None = None
    """Threads on this machine. Unset: one per core."""


class Settings(Section):
    timezone: str
    """The city's IANA time zone, such as `"Asia/Shanghai"`."""
    output: FilePath = Field(default_factory=lambda: Path.cwd() / "out")
    """Where the tables go. Unset: `out` in the working folder."""
    traces: TraceSettings
    cleaning: CleaningSettings = CleaningSettings()
    network: NetworkSettings
    zones: ZoneSettings = ZoneSettings()
    period: PeriodSettings = PeriodSettings()
    density: DensitySettings = DensitySettings()
    matching: MatchingSettings = MatchingSettings()
    fare: FareSettings = FareSettings()
    solver: SolverSettings = SolverSettings()
    fleet: FleetSettings = FleetSettings()
    evaluation: EvaluationSettings = EvaluationSettings()
    feed: FeedSettings = FeedSettings()
    schedule: ScheduleSettings = ScheduleSettings()
    dask: DaskSettings = DaskSettings()

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        return known_timezone(name)


def known_timezone(name: str) -> str:
    """The zone's proper spelling, or a ValueError that suggests one."""
    zones = {zone.lower(): zone for zone in sorted(zoneinfo.available_timezones())}
    wanted = name.strip().lower()
    if wanted in zones:
        return zones[wanted]
    near = [zone for zone in zones if zone.endswith(f"/{wanted}")]
    near += difflib.get_close_matches(wanted, zones, n=1)
    example = zones[near[0]] if near else "Asia/Shanghai"
    raise ValueError(f'{name!r} is not a time zone; write it like "{example}"')
