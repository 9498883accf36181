"""Stored pings read back as tracks, one row group of whole vehicles at a time."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa

from taxi_pipeline.arrays import Floats, Ints, row_of
from taxi_pipeline.storage.parquet import open_file
from taxi_pipeline.traces.cleaning import Tracks
from taxi_pipeline.workers import Workers

Result = TypeVar("Result")


class StoredPings(NamedTuple):
    """The pings of some vehicles between two instants, in the files of successive days."""

    files: list[Path]
    span: tuple[int, int]
    vehicles: pd.Index


def map_tracks(
    function: Callable[[Tracks, Ints], Result], pings: StoredPings, workers: Workers, label: str
) -> list[Result]:
    """Call `function(tracks, vehicle)`, where `vehicle` is each track's place in `pings.vehicles`.

    Every two successive pings of a vehicle are seen together exactly once. Those on either side
    of midnight are shown a second time for that, as tracks of their own.
    """
    row_groups = []
    for path in pings.files:
        with open_file(path) as file:
            row_groups += [(path, number) for number in range(file.num_row_groups)]
    done = workers.map(partial(_on_row_group, function, pings), row_groups, label)
    results = [result for result, _ in done]
    if len(pings.files) > 1 and done:
        results.append(function(*_across_midnight(pd.concat(ends for _, ends in done))))
    return results


def sample_positions(path: Path, count: int) -> Floats:
    """Up to `count` distinct `(lon, lat)` from a file of pings."""
    with open_file(path) as file:
        if not file.num_row_groups:
            return np.empty((0, 2))
        rows = file.read_row_group(0, ["lon", "lat"])
    spread = np.linspace(0, len(rows) - 1, count).astype(int)
    return np.asarray(rows.take(spread).to_pandas().drop_duplicates())


def instants(times: pd.Series) -> Ints:
    return np.asarray(times.dt.as_unit("us").astype("int64"))


def _on_row_group(
    function: Callable[[Tracks, Ints], Result], pings: StoredPings, row_group: tuple[Path, int]
) -> tuple[Result, pd.DataFrame]:
    path, number = row_group
    with open_file(path, read_dictionary=["vehicle_id"]) as file:
        rows = file.read_row_group(number, use_threads=False)
    ids = rows["vehicle_id"].combine_chunks()
    vehicle = pings.vehicles.get_indexer(ids.dictionary.to_pandas())[ids.indices.to_numpy()]
    time = rows["time"].cast(pa.int64()).to_numpy()
    wanted = (vehicle >= 0) & (time >= pings.span[0]) & (time <= pings.span[1])
    vehicle = vehicle[wanted]
    start = np.flatnonzero(np.diff(vehicle, prepend=-1, append=-2))[: None if len(vehicle) else 1]
    columns = (rows[name].to_numpy()[wanted] for name in ("lon", "lat", "occupied"))
    tracks = Tracks(start, time[wanted], *columns)

    ends = np.concatenate([start[:-1], start[1:] - 1])
    table = pd.DataFrame({name: getattr(tracks, name)[ends] for name in Tracks._fields[1:]})
    table = table.assign(vehicle=vehicle[ends], last=np.arange(len(ends)) >= len(start) - 1)
    return function(tracks, vehicle[start[:-1]]), table


def _across_midnight(ends: pd.DataFrame) -> tuple[Tracks, Ints]:
    """Join each vehicle's last ping of one day to its first of the next."""
    ends = ends.sort_values(["vehicle", "time", "last"])
    vehicle = ends["vehicle"].to_numpy()
    before = np.flatnonzero(ends["last"].to_numpy()[:-1] & (vehicle[:-1] == vehicle[1:]))
    start = 2 * np.arange(len(before) + 1)
    pairs = ends.iloc[before[row_of(start)] + np.arange(start[-1]) % 2]
    columns = (pairs[name].to_numpy(copy=True) for name in Tracks._fields[1:])
    return Tracks(start, *columns), vehicle[before]
