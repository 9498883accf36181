"""Read one piece of work, in a worker."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from taxi_pipeline.config import TraceSettings
from taxi_pipeline.files import limits
from taxi_pipeline.files.archives import sources
from taxi_pipeline.files.unpacking import CutShortError, Source
from taxi_pipeline.traces.pings import Block
from taxi_pipeline.traces.reading.formats import open_unless_parquet
from taxi_pipeline.traces.reading.formats.parquet import open_parquet, parquet_layout, read_parquet
from taxi_pipeline.traces.reading.layout import Layout
from taxi_pipeline.traces.reading.reports import FileReport, FileTally, Origin
from taxi_pipeline.traces.reading.sources.file_names import vehicle_in_name
from taxi_pipeline.traces.reading.sources.pieces import Share, Span
from taxi_pipeline.traces.reading.text.batches import TextBatches, TextLines
from taxi_pipeline.traces.reading.text.chunks import read_chunks
from taxi_pipeline.traces.reading.values.columns import NoTraceError
from taxi_pipeline.traces.reading.values.conversion import PARSED, Converted, Converter
from taxi_pipeline.traces.reading.values.dating import day_of_file
from taxi_pipeline.traces.reading.values.rows import Rows, as_block
from taxi_pipeline.traces.reading.values.wall_clock import Change

T = TypeVar("T")


@dataclass
class Outcome(Generic[T]):
    results: list[T] = field(default_factory=list)
    tally: list[FileTally] = field(default_factory=list)
    repeated: list[tuple[Change, Rows]] = field(default_factory=list)
    """Rows in a repeated hour, held back since only their whole file shows which pass they are."""


def read_piece(
    traces: TraceSettings, timezone: str, sink: Callable[[Block], T], piece: list[Share]
) -> Outcome[T]:
    reader = _PieceReader(traces, timezone, sink)
    for share in piece:
        reader.read(share)
    return reader.finish()


class _PieceReader(Generic[T]):
    def __init__(self, traces: TraceSettings, timezone: str, sink: Callable[[Block], T]) -> None:
        self.traces, self.sink = traces, sink
        self.converter = Converter(traces, timezone)
        self.batches = TextBatches(self.converter)
        self.outcome: Outcome[T] = Outcome()
        self.waiting: list[Rows] = []

    def read(self, share: Share) -> None:
        tally = FileTally(share.file, FileReport(share.path))
        self.outcome.tally.append(tally)
        if share.span:
            self._read_span(Source(share.path), share.span, tally)
            return
        try:
            for source in sources(share.path):
                self._read_source(source, tally)
        except CutShortError:
            tally.report.cut_short = "stream"

    def finish(self) -> Outcome[T]:
        for converted in self.batches.flush():
            self._take(converted)
        self._sink()
        return self.outcome

    def _read_source(self, source: Source, tally: FileTally) -> None:
        try:
            if content := open_unless_parquet(source, self.traces):
                self._read_text(source, content, tally)
            else:
                self._read_parquet(source, None, tally)
        except NoTraceError as stray:
            tally.report.skipped = str(stray)
            if source.member:
                tally.skipped_members.append(source.member)
        except CutShortError:
            tally.report.cut_short = "stream"

    def _read_span(self, source: Source, span: Span, tally: FileTally) -> None:
        if span.layout.separator is None:
            self._read_parquet(source, span, tally)
        else:
            chunks = read_chunks(source.byte_range(span.start, span.stop), span.encoding, source)
            self._read_text(source, TextLines(span.layout, span.skip, chunks), tally)

    def _read_text(self, source: Source, content: TextLines, tally: FileTally) -> None:
        for converted in self.batches.add(content, self._origin(source, content.layout, tally)):
            self._take(converted)

    def _read_parquet(self, source: Source, span: Span | None, tally: FileTally) -> None:
        with open_parquet(source) as file:
            layout = span.layout if span else parquet_layout(file, self.traces, source)
            groups = range(span.start, span.stop) if span else None
            origin = self._origin(source, layout, tally)
            for converted in read_parquet(file, layout, groups, origin, self.converter):
                self._take(converted)

    def _origin(self, source: Source, layout: Layout, tally: FileTally) -> Origin:
        tally.report.layout = tally.report.layout or layout
        vehicle = vehicle_in_name(source) if layout.position("vehicle_id") is None else ""
        return Origin(tally, source.member, vehicle, day_of_file(layout, self.traces, source))

    def _take(self, converted: Converted) -> None:
        rows, faults, repeated = converted
        keep = faults == PARSED
        for change, twice in repeated.items():
            if (held := keep & twice).any():
                self.outcome.repeated.append((change, rows.where(held)))
                keep &= ~twice
        if keep.any():
            self.waiting.append(rows if keep.all() else rows.where(keep))
        if sum(len(rows.time) for rows in self.waiting) >= limits.BLOCK_ROWS:
            self._sink()

    def _sink(self) -> None:
        if self.waiting:
            block, self.waiting = as_block(self.waiting), []
            self.outcome.results.append(self.sink(block))
