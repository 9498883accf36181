"""What a file's name says about its rows."""

import datetime as dt
import re
from contextlib import suppress
from urllib.parse import unquote

from taxi_pipeline.files.unpacking import Source
from taxi_pipeline.traces.reading.values.headers import is_vehicle_name
from taxi_pipeline.traces.reading.values.time_forms import read_date

_EXTENSIONS = re.compile(
    r"(\.(csv|tsv|psv|txt|dat|log|parquet|pq|snappy|gz|gzip|bz2|zst|zstd|xz|zip))+$", re.I
)
_DATES = (
    re.compile(r"(?<!\d)((?:19|20)\d\d)[-_./年](\d\d?)[-_./月](\d\d?)(?!\d)"),
    re.compile(r"(?<!\d)((?:19|20)\d\d)(\d\d)(\d\d)(?:\d\d){0,3}(?!\d)"),
)
_YEAR_LAST = re.compile(r"(?<!\d)\d\d?[-_.]\d\d?[-_.]\d{4}(?!\d)")


def vehicle_in_name(source: Source) -> str:
    """The name without extensions, unless a folder such as `vehicle_id=7` says better."""
    *folders, name = _steps(source)
    for folder in reversed(folders):
        key, equals, value = folder.partition("=")
        if equals and is_vehicle_name(key):
            return unquote(value)
    return _EXTENSIONS.sub("", name) or name


def date_in_name(source: Source) -> dt.date | None:
    """An unambiguous date in the name, else in that of the folder or archive around it."""
    steps = _steps(source)
    for name in (steps[-1], *steps[-2:-1], source.path.name, "/".join(steps[-4:-1])):
        for pattern in _DATES:
            for year, month, day in pattern.findall(name):
                with suppress(ValueError):
                    return dt.date(int(year), int(month), int(day))
        if (last := _YEAR_LAST.search(name)) and (
            date := read_date(last[0].replace("_", "-"), None)
        ):
            return date
    return None


def _steps(source: Source) -> tuple[str, ...]:
    return (*source.path.parts, *source.member.split("/")) if source.member else source.path.parts
