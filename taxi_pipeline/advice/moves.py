"""A day's moves, read a plan and an interval at a time: a fleet's would fill the memory."""

from functools import lru_cache
from threading import Lock
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from taxi_pipeline.arrays import Floats, Ints
from taxi_pipeline.mdp.outlook import look_ahead_s
from taxi_pipeline.storage.day import StoredDay
from taxi_pipeline.storage.parquet import open_file

KEPT_BYTES, BYTES_PER_NODE = 256_000_000, 16
MOVE = ["next_node", "match_chance"]


class PlanName(NamedTuple):
    strategy: str
    """One of the table `policy`, or `street` or `fleet`."""
    group: int | None = None


class IntervalMoves(NamedTuple):
    """Per node."""

    next_node: Ints
    match_chance: Floats
    ahead_s: NDArray[np.float32]
    """How long before the interval's end the next one's moves take over."""


class StoredMoves:
    """Holds the tables' files open, so that what it reads later is still of the same night."""

    def __init__(self, day: StoredDay) -> None:
        self._network, self._node_ids = day.network, pd.Index(day.network.node_ids)
        tables = filter(day.has, ("policy", "street_policy", "fleet_policy"))
        self._files = {table: open_file(day.path(table)) for table in tables}
        self._reading = Lock()
        kept = KEPT_BYTES // (BYTES_PER_NODE * day.network.node_count)
        self.of = lru_cache(max(kept, 8))(self._read)

    def is_cautious(self, plan: PlanName) -> bool:
        """Whether it comes from the cautious model. A fleet's plan of format 1 does not."""
        return "street_policy" in self._files and plan.strategy in ("cautious", "street", "fleet")

    def _read(self, plan: PlanName, interval: int) -> IntervalMoves:
        nodes = self._network.node_count
        rows = self._rows_of(plan).slice(interval * nodes, 2 * nodes)
        next_node = self._node_ids.get_indexer(rows["next_node"].to_numpy()).reshape(-1, nodes)
        chance = rows["match_chance"].to_numpy().reshape(-1, nodes)
        ahead_s = np.zeros(nodes, np.float32)
        if self.is_cautious(plan) and len(next_node) > 1:
            ahead_s[:] = look_ahead_s(self._network, next_node, chance)[0]
        return IntervalMoves(next_node[0].astype(np.int32), chance[0].copy(), ahead_s)

    def _rows_of(self, plan: PlanName) -> pa.Table:
        with self._reading:
            if plan.strategy == "street":
                return self._files["street_policy"].read(MOVE)
            if plan.strategy == "fleet":
                return _rows_with(self._files["fleet_policy"], "group", plan.group)
            return _rows_with(self._files["policy"], "strategy", plan.strategy)


def _rows_with(file: pq.ParquetFile, column: str, value: Any) -> pa.Table:
    about, index = file.metadata, file.schema_arrow.get_field_index(column)
    spans = (about.row_group(k).column(index).statistics for k in range(about.num_row_groups))
    parts = [k for k, span in enumerate(spans) if span is None or span.min <= value <= span.max]
    rows = file.read_row_groups(parts, [column, *MOVE], use_threads=False)
    wanted = rows[column].to_numpy() == value
    return rows if wanted.all() else rows.filter(wanted)
