"""One day of the demo's pings, made and written a few minutes at a time."""

import datetime as dt
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from taxi_pipeline.demo.demand import LandUse
from taxi_pipeline.demo.dirt import Trackers
from taxi_pipeline.demo.driving import PING_GAP_S, Fleet
from taxi_pipeline.demo.roads import Roads

TIMEZONE = "Asia/Shanghai"
_UTC_OFFSET = dt.timezone(dt.timedelta(hours=8))
_COLUMNS = ("vehicle_id", "time", "lon", "lat", "occupied")
_BATCH_PINGS = 1_000_000
_BATCH_TICKS = 60
# Driven but not reported, so that the day opens with some taxis hired.
_WARM_UP_TICKS = 120


def day_of_pings(
    roads: Roads, land: LandUse, taxis: int, window: range, rng: np.random.Generator
) -> Iterator[pa.Table]:
    """Batches in time order, as `Trackers.report` gives them. `window` is in seconds of the day."""
    busyness = rng.lognormal(0, 0.05)
    fleet = Fleet(roads, taxis, land.demand(window.start / 3600, busyness), rng)
    trackers = Trackers(taxis, window, rng)
    # Each taxi reports at its own second. These rise with its number, so no sorting is needed.
    phase = np.arange(taxis) * PING_GAP_S // taxis
    batch_ticks = int(np.clip(_BATCH_PINGS // taxis, 1, _BATCH_TICKS))
    ticks = np.arange(window.start - _WARM_UP_TICKS * PING_GAP_S, window.stop, PING_GAP_S)
    for first in range(0, len(ticks), batch_ticks):
        batch = ticks[first : first + batch_ticks]
        points, hired = fleet.drive(len(batch), land.demand(batch.mean() / 3600, busyness))
        if (seen := batch >= window.start).any():
            yield trackers.report(batch[seen, None] + phase, points[seen], hired[seen])


def write_csv(path: Path, date: dt.date, ids: pa.Array, batches: Iterable[pa.Table]) -> None:
    """Local times as text, and after each batch a line that was cut off on its way."""
    clock = (np.datetime64(date, "s") + np.arange(86_400)).astype(str)
    times = pa.array(np.char.replace(clock, "T", " "))
    options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
    with path.open("wb") as file:
        file.write(f"{','.join(_COLUMNS)}\n".encode())
        for pings in (_labelled(batch, ids, times) for batch in batches):
            pyarrow.csv.write_csv(pings, file, options)
            if len(pings) > 1000:
                file.write(f"{pings['vehicle_id'][-1]},{date:%Y-%m}\n".encode())


def write_parquet(path: Path, date: dt.date, ids: pa.Array, batches: Iterable[pa.Table]) -> None:
    midnight = int(dt.datetime.combine(date, dt.time(), _UTC_OFFSET).timestamp())
    times = pa.array(1000 * (midnight + np.arange(86_400)), pa.timestamp("ms", TIMEZONE))
    types = (ids.type, times.type, pa.float64(), pa.float64(), pa.int8())
    schema = pa.schema(zip(_COLUMNS, types, strict=True))
    with pyarrow.parquet.ParquetWriter(path, schema, compression="zstd") as writer:
        for batch in batches:
            writer.write_table(_labelled(batch, ids, times))


def _labelled(batch: pa.Table, ids: pa.Array, times: pa.Array) -> pa.Table:
    measured = batch.select(["lon", "lat", "occupied"]).columns
    return pa.table([ids.take(batch["taxi"]), times.take(batch["second"]), *measured], _COLUMNS)
