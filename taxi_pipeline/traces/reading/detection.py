"""Find the separator, the header and the columns from a text file's first lines."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple, TypeVar

from taxi_pipeline.config import TraceSettings
from taxi_pipeline.errors import InputError
from taxi_pipeline.traces.reading import limits
from taxi_pipeline.traces.reading.columns import (
    Columns,
    NoTraceError,
    chosen_names,
    listed_columns,
    named_columns,
)
from taxi_pipeline.traces.reading.fields import split_line
from taxi_pipeline.traces.reading.headers import match_header
from taxi_pipeline.traces.reading.layout import Layout
from taxi_pipeline.traces.reading.text import Chunk
from taxi_pipeline.traces.reading.time_forms import time_form

T = TypeVar("T")

SEPARATORS = "\t;|, "
_NUMBER = re.compile(r"[-+]?\d+([.,]\d*)?([eE][-+]?\d+)?")
_COORDINATE = re.compile(r"(?<![\d.])(\d+[.,]\d{3,}|\d{7,9})(?!\d)")
_TIME = re.compile(r"\d:\d\d|\d{10}")
_DATE_AND_CLOCK = re.compile(r"\d+[-/.]\w+[-/.]\d+ \d\d?:\d\d.*")
_DIGIT = re.compile(r"\d")
# A few rows settle most files, which counts where there are thousands of files.
_FEW_LINES, _MANY_LINES = 8, 2000


class Detected(NamedTuple):
    layout: Layout
    skip: int
    """How many lines lie above the rows."""
    rows: list[list[str]]
    """The fields of the first rows."""


class _Start(NamedTuple):
    skip: int
    separator: str
    names: tuple[str, ...]
    columns: Columns


def detect(head: Chunk, traces: TraceSettings, where: object) -> Detected:
    lines = _first_lines(head.data, _FEW_LINES)
    if lines and (start := _find_start(lines[:1], traces, where)):
        detected, unanimous = _measure(start, lines, head, traces)
        if unanimous and not _too_wide(detected.layout):
            return detected
    lines = _first_lines(head.data, _MANY_LINES)
    start = _find_start(lines[: limits.MAX_LINES_ABOVE_HEADER + 1], traces, where)
    if start is None:
        raise _why_no_start(lines, traces, where)
    detected, _ = _measure(start, lines, head, traces)
    if _too_wide(layout := detected.layout):
        raise InputError(
            f"The header of {where} has {len(layout.names)} names, but its rows have "
            f"{layout.filled} fields; list them in traces.columns.\n{_numbered(detected.rows[0])}\n"
            "Decimal commas need another separator than the comma, or quotes."
        )
    return detected


def _first_lines(data: bytes, count: int) -> list[str]:
    lines = data[: count * 1024].split(b"\n", count)[:-1] or data.split(b"\n", 1)[:-1]
    return [line.decode().rstrip("\r") for line in lines]


def _splits(line: str) -> Iterator[tuple[str, list[str]]]:
    return ((mark, split_line(line, mark)) for mark in SEPARATORS if mark in line)


def _find_start(lines: list[str], traces: TraceSettings, where: object) -> _Start | None:
    if isinstance(traces.columns, list):
        return _first_row(lines, traces.columns)
    chosen = chosen_names(traces)
    best: _Start | None = None
    for number, line in enumerate(lines):
        header = _as_header(line, tuple(chosen.items()))
        if header and (best is None or len(header.columns) > len(best.columns)):
            best = header._replace(skip=number + 1)
        if best and len(best.columns) >= 5:
            break
    if best is None:
        return None
    try:
        return best._replace(columns=named_columns(best.names, chosen, where))
    except InputError:
        # It may be a title above the real header, or the header of some other table.
        placed = {"lon", "lat", "time"} <= set(best.columns)
        if len(lines) > 1 and (placed or any(map(_could_be_ping, lines))):
            raise
        return None


@lru_cache(maxsize=256)
def _as_header(line: str, chosen: tuple[tuple[str, str], ...]) -> _Start | None:
    readings = [
        _Start(0, separator, tuple(names), match_header(names, dict(chosen)))
        for separator, names in _splits(line.lstrip("#"))
    ]
    best = max(readings, key=lambda reading: len(reading.columns), default=None)
    return best if best and len(best.columns) >= 2 else None


def _first_row(lines: list[str], listed: list[str]) -> _Start | None:
    for number, line in enumerate(lines):
        for separator, fields in _splits(line):
            names = _with_split_times(listed, fields) if separator == " " else listed
            columns = listed_columns(names)
            if len(fields) > max(columns.values()) and all(
                _NUMBER.fullmatch(fields[columns[role]]) for role in ("lon", "lat")
            ):
                # Lines above it that hold a number are bad rows, not a title.
                bad = (n for n in range(number) if _has_number(lines[n], separator))
                return _Start(next(bad, number), separator, (), columns)
    return None


def _has_number(line: str, separator: str) -> bool:
    return not line.startswith("#") and any(map(_NUMBER.fullmatch, split_line(line, separator)))


def _with_split_times(roles: Sequence[str], fields: list[str]) -> list[str]:
    """Where spaces separate fields, they also cut `2015-04-14 05:30:00` in two."""
    roles = list(roles)
    if "time" in roles and "date" not in roles:
        at = roles.index("time")
        if _DATE_AND_CLOCK.fullmatch(" ".join(fields[at : at + 2])):
            roles.insert(at, "date")
    return roles


def _measure(
    start: _Start, lines: list[str], head: Chunk, traces: TraceSettings
) -> tuple[Detected, bool]:
    """The layout, and whether all these lines agree with it."""
    skip, separator, names, columns = start
    body = [line for line in lines[skip:] if _DIGIT.search(line)]
    rows = [split_line(line, separator) for line in body]
    widths = [len(row) for row in rows]
    width = _commonest(widths) if rows else len(names)
    rows = [row for row in rows if len(row) == width]
    if separator == " " and names and rows:
        names, columns = _widened(names, columns, rows[0])
    needed = max(columns.values()) + 1
    filled = width
    while filled > needed and not any(row[filled - 1] for row in rows):
        filled -= 1
    if width < needed:
        width, filled, rows = len(names) or needed, needed, []
    forms = [time_form(row[columns["time"]]) for row in rows]
    known = [form for form in forms if form]
    form = _commonest(known) if known else "text"
    if form != "clock" and not traces.time_format:  # the time has a date of its own
        columns = {role: position for role, position in columns.items() if role != "date"}
    layout = Layout(
        columns=tuple(sorted(columns.items(), key=lambda column: column[1])),
        names=names,
        separator=separator,
        encoding=head.encoding,
        width=width,
        filled=filled,
        aligned=separator == " " and any(line.count(" ") >= width for line in body),
        heading=tuple(line.strip() for line in lines[:skip]),
        time_form=form,
    )
    unanimous = len(rows) == len(lines) - skip and forms.count(form) == len(forms) > 0
    return Detected(layout, skip, rows), unanimous


def _commonest(values: list[T]) -> T:
    if values.count(values[0]) * 2 > len(values):
        return values[0]
    return Counter(values).most_common(1)[0][0]


def _widened(
    names: tuple[str, ...], columns: Columns, row: list[str]
) -> tuple[tuple[str, ...], Columns]:
    roles = {position: role for role, position in columns.items()}
    listed = [roles.get(position, "_") for position in range(len(names))]
    wider = _with_split_times(listed, row)
    if len(wider) == len(listed):
        return names, columns
    at = columns["time"]
    return (*names[:at], "", *names[at:]), listed_columns(wider)


def _too_wide(layout: Layout) -> bool:
    return 0 < len(layout.names) < layout.filled


def _could_be_ping(line: str) -> bool:
    return len(_COORDINATE.findall(line)) >= 2 and bool(_TIME.search(line))


def _numbered(fields: list[str]) -> str:
    shown = (f"{number}: {field[:30]}" for number, field in enumerate(fields[:30], 1))
    return f"A row's fields are  {'  '.join(shown)}"


def _why_no_start(lines: list[str], traces: TraceSettings, where: object) -> Exception:
    if not any(line.strip() for line in lines):
        return NoTraceError("empty")
    row = next(filter(_could_be_ping, lines), None)
    if row is None:
        headers = (_as_header(line, ()) for line in lines if line.strip())
        return NoTraceError("only a header" if all(headers) else "no table of pings")
    if row.lstrip().startswith(("{", "[", "<")):
        return InputError(f"{where} is JSON or XML.\nExport it as CSV or Parquet, a ping a row.")
    fields = next((fields for _, fields in _splits(row) if len(fields) > 2), [row])
    if isinstance(traces.columns, list):
        return InputError(
            f"traces.columns does not fit {where}: it leaves no row with numbers for lon and lat "
            f"and a field for each name.\n{_numbered(fields)}\nListed: {', '.join(traces.columns)}"
        )
    return InputError(
        f"{where} has no header with known names; set traces.columns.\n"
        f"It starts with: {lines[0][:200]}\n{_numbered(fields)}\n"
        'List our names in that order, with "_" for the others, such as\n'
        'columns = ["vehicle_id", "time", "lon", "lat", "_", "occupied"]'
    )
