"""Read trace files in parallel."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from taxi_pipeline.config import TraceSettings
from taxi_pipeline.traces.pings import OTHER_STATUS, Block
from taxi_pipeline.traces.reading.layout import Layout
from taxi_pipeline.traces.reading.reports import FileReport, Reading
from taxi_pipeline.workers import Workers, slices

T = TypeVar("T")


def read_traces(
    files: Sequence[Path],
    traces: TraceSettings,
    timezone: str,
    sink: Callable[[Block], T],
    workers: Workers,
) -> Reading[T]:
    pieces = [list(enumerate(files))[part] for part in slices(len(files), 200)]
    done = workers.map(partial(_read, traces, timezone, sink), pieces, "Reading traces")
    return Reading([result for result, _ in done], [r for _, some in done for r in some], [])


def _read(
    traces: TraceSettings, timezone: str, sink: Callable[[Block], T], files: list[tuple[int, Path]]
) -> tuple[T, list[FileReport]]:
    tables, reports = [], []
    for index, path in files:
        data = pa.input_stream(path).read()
        first = data[: data.find(b"\n")].decode().strip()
        separator = "," if "," in first else " "
        listed = isinstance(traces.columns, list)
        given = list(traces.columns or ()) if listed else first.split(separator)
        names = [f"_{n}" if name == "_" else name for n, name in enumerate(given)]
        table = csv.read_csv(
            pa.BufferReader(data),
            csv.ReadOptions(use_threads=False, column_names=names, skip_rows=int(not listed)),
            csv.ParseOptions(delimiter=separator),
            csv.ConvertOptions(column_types={"vehicle_id": pa.string()}),
        )
        time = table["time"]
        if pa.types.is_integer(time.type):
            time = pc.multiply(time, 1_000_000)
        else:
            time = pc.assume_timezone(time.cast(pa.timestamp("us")), timezone).cast(pa.int64())
        own_name = pa.repeat(path.name.split(".")[0], len(table))
        columns = {
            "file": np.full(len(table), index, np.int32),
            "vehicle": table["vehicle_id"] if "vehicle_id" in names else own_name,
            "time": time,
            "lon": table["lon"].cast(pa.float64()),
            "lat": table["lat"].cast(pa.float64()),
            "status": table["occupied"],
        }
        tables.append(pa.table(columns))
        reports.append(FileReport(path, len(table), layout=Layout(separator, tuple(given))))
    table = pa.concat_tables(tables)
    vehicles = pc.dictionary_encode(table["vehicle"].combine_chunks())
    block = Block(
        table["file"].to_numpy(),
        vehicles.indices.to_numpy(),
        vehicles.dictionary.to_pylist(),
        table["time"].to_numpy(),
        table["lon"].to_numpy(),
        table["lat"].to_numpy(),
        np.minimum(table["status"].to_numpy(), OTHER_STATUS).astype(np.int8),
    )
    return sink(block), reports
