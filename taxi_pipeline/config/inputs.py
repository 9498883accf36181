"""Settings that say where the traces, streets and zones are, and how they read."""

import datetime as dt
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    field_validator,
    model_validator,
)

from taxi_pipeline.config.values import (
    Count,
    FilePath,
    Positive,
    Section,
    StatusCodes,
    Text,
)

PING_COLUMNS = ("vehicle_id", "time", "lon", "lat", "occupied")
# A date in a column of its own, beside a time of day.
TRACE_COLUMNS = (*PING_COLUMNS, "date")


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
