"""Read Parquet, a batch of rows at a time."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from taxi_pipeline.config import TraceSettings
from taxi_pipeline.errors import InputError
from taxi_pipeline.files import limits
from taxi_pipeline.files.unpacking import CutShortError, Source
from taxi_pipeline.traces.reading.layout import Layout
from taxi_pipeline.traces.reading.reports import Origin
from taxi_pipeline.traces.reading.values.columns import (
    NoTraceError,
    chosen_names,
    listed_columns,
    named_columns,
)
from taxi_pipeline.traces.reading.values.conversion import Converted, Converter
from taxi_pipeline.traces.reading.values.dating import settle_times
from taxi_pipeline.traces.reading.values.rejects import keep_rejects, nearest_times
from taxi_pipeline.traces.reading.values.time_forms import time_form

MARK = b"PAR1"
_ROWS_SAMPLED = 200


@contextmanager
def open_parquet(source: Source) -> Iterator[pq.ParquetFile]:
    with source.on_disk(None, "pings.parquet") as path, pa.OSFile(str(path)) as file:
        file.seek(0, 2)
        size = file.tell()
        file.seek(size - len(MARK))
        if size < 3 * len(MARK) or file.read(len(MARK)) != MARK:
            raise CutShortError
        try:
            yield pq.ParquetFile(
                file, coerce_int96_timestamp_unit="us", buffer_size=limits.MIB, pre_buffer=False
            )
        except (OSError, pa.ArrowInvalid, pa.ArrowNotImplementedError) as error:
            if isinstance(error, OSError) and error.errno:
                raise
            raise InputError(
                f"Cannot read {source} as a table of pings: {str(error).strip()}\n"
                "Export it again, with plain columns, or leave it out of traces.path."
            ) from error


def parquet_layout(file: pq.ParquetFile, traces: TraceSettings, source: Source) -> Layout:
    names = tuple(file.schema_arrow.names)
    if not file.metadata.num_rows:
        raise NoTraceError("only a header")
    if isinstance(traces.columns, list):
        columns = listed_columns(traces.columns)
        if max(columns.values()) >= len(names):
            raise InputError(
                f"traces.columns lists more columns than {source} has.\n"
                f"Its columns are: {', '.join(names)}."
            )
    else:
        columns = named_columns(names, chosen_names(traces), source)
    layout = Layout(tuple(sorted(columns.items(), key=lambda column: column[1])), names)
    head = next(_batches(file, layout, None, _ROWS_SAMPLED))
    if pa.types.is_timestamp(head["time"].type):
        return replace(layout.without_date(), time_form="timestamp")
    texts = {role: _texts(head[role]) for role in ("time", "date") if role in head}
    forms = [time_form(value) for value in texts["time"]]
    form = max(filter(None, dict.fromkeys(forms)), key=forms.count, default=None)
    layout = replace(layout, time_form=form or "text")
    if form != "clock" and (form or not traces.time_format):
        layout = layout.without_date()

    def scan(role: str) -> Iterator[list[str]]:
        return (_texts(pc.unique(batch[role])) for batch in _batches(file, layout, None))

    first: dict[str, str] = {role: values[forms.index(form)] for role, values in texts.items()}
    return settle_times(layout, first, traces, source, scan)


def read_parquet(
    file: pq.ParquetFile,
    layout: Layout,
    groups: Iterable[int] | None,
    origin: Origin,
    converter: Converter,
) -> Iterator[Converted]:
    origin.tally.lines = 0
    for columns in _batches(file, layout, groups):
        count = len(columns["time"])
        converted = converter.convert(columns, layout, [origin], np.zeros(count, np.int32))
        if len(bad := np.flatnonzero(converted.faults)):
            kept = bad[: limits.MAX_REJECTS_KEPT]
            cells = [_texts(column.take(kept)) for column in columns.values()]
            texts = [",".join(row) for row in zip(*cells, strict=True)]
            times = nearest_times(kept, np.arange(count), converted.rows.time)
            keep_rejects(origin, bad + origin.tally.lines + 1, converted.faults[bad], times, texts)
        origin.tally.lines += count
        yield converted


def _texts(values: pa.Array) -> list[str]:
    return list(values.cast(pa.string()).fill_null("").to_pylist())


def _batches(
    file: pq.ParquetFile, layout: Layout, groups: Iterable[int] | None, rows: int | None = None
) -> Iterator[dict[str, pa.Array]]:
    names = {role: layout.name(role) for role, _ in layout.columns}
    batches = file.iter_batches(
        rows or limits.BATCH_ROWS, groups and list(groups), list(names.values()), use_threads=False
    )
    for batch in batches:
        yield {role: _plain(batch[name]) for role, name in names.items()}


def _plain(values: pa.Array) -> pa.Array:
    """As text, numbers or timestamps."""
    if pa.types.is_dictionary(values.type):
        values = values.dictionary_decode()
    kind = values.type
    if pa.types.is_duration(kind):  # since midnight
        values = values.cast(pa.duration("us"), safe=False).view(pa.time64("us"))
    usable = pa.types.is_integer, pa.types.is_floating, pa.types.is_timestamp
    return values if any(test(kind) for test in usable) else values.cast(pa.string())
