"""What reading tells its caller about each file."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Generic, Literal, NamedTuple, TypeVar

from taxi_pipeline.traces.reading.layout import Layout

T = TypeVar("T")


class Reject(NamedTuple):
    """A row that does not parse."""

    line: int
    """Counted from 1. In Parquet, the row."""
    reason: str
    text: str
    time: int | None
    """The row's own instant, else that of the nearest parsed row, in microseconds."""


@dataclass
class FileReport:
    path: Path
    rows: int = 0
    """Parsed rows, all of which were handed to the sink."""
    skipped: str | None = None
    """Why the file is no trace."""
    rejects: list[Reject] = field(default_factory=list)
    rejected: int = 0
    """How many rows do not parse, also past the cap on `rejects`."""
    cut_short: Literal["line", "stream"] | None = None
    """Whether the last line is cut off, or a compressed stream or Parquet file ends early."""
    layout: Layout | None = None


@dataclass(frozen=True)
class Reading(Generic[T]):
    results: list[T]
    """What the sink returned for each block."""
    files: list[FileReport]
    warnings: list[str]
