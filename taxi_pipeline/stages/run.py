"""A run: the settings, the locked output folder, the workers, and the days' records."""

import datetime as dt
import logging
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from functools import cached_property, partial
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import pandas as pd
import pyarrow as pa

from taxi_pipeline.config import Settings
from taxi_pipeline.memory import release_memory
from taxi_pipeline.stages.city import CityMap
from taxi_pipeline.storage.parquet import schema_of, to_arrow
from taxi_pipeline.storage.record import (
    Entry,
    Record,
    chosen_settings,
    digest,
    file_digest,
    package_version,
    read_record,
    record_table,
)
from taxi_pipeline.storage.store import RECORD, WritableStore, open_for_writing
from taxi_pipeline.workers import Workers

log = logging.getLogger(__name__)

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class Supervisor:
    """Sees each part of a run go by. This one only calls them; the flows' one tells Prefect."""

    def phase(self, name: str, day: dt.date, work: Callable[[], None]) -> None:
        work()

    def step(self, name: str, work: Callable[[], Result]) -> Result:
        return work()


class Run:
    def __init__(
        self, settings: Settings, store: WritableStore, workers: Workers, supervisor: Supervisor
    ) -> None:
        self.settings, self.store, self.workers = settings, store, workers
        self.supervisor = supervisor
        self.forced: set[dt.date] = set()
        """Days on which each stage is done anew, once, whatever the record says."""
        self.accepted: set[dt.date] = set()
        """Days that pass the feed check, whatever it finds."""
        self.done: set[tuple[dt.date, str]] = set()
        self.kept: dict[str, Any] = {}
        """What one stage has built and the next can use, by a digest of what it depends on."""
        self._records: dict[dt.date, Record] = {}
        self._changed: set[dt.date] = set()

    @cached_property
    def city(self) -> CityMap:
        return CityMap(self.settings, self.store.root / ".state/downloads")

    def step(
        self,
        name: str,
        function: Callable[Arguments, Result],
        *arguments: Arguments.args,
        **options: Arguments.kwargs,
    ) -> Result:
        """Call a function that can safely be called again if it fails."""
        started = time.perf_counter()
        result = self.supervisor.step(name, partial(function, *arguments, **options))
        release_memory()
        log.debug("%s: %.2f s", name, time.perf_counter() - started)
        return result

    def record(self, day: dt.date) -> Record:
        if day not in self._records:
            self._records[day] = read_record(self.store, day)
        return self._records[day]

    def known_days(self) -> list[dt.date]:
        """The days with a record, committed or not."""
        return sorted({*self.store.days(), *self._changed})

    def due(self, day: dt.date, stage: str, settings: Iterable[str], *inputs: Any) -> Entry | None:
        """A new entry if the stage must be done, or None if the recorded one still holds."""
        used = chosen_settings(self.settings, *settings)
        # Files count by their content, which is among the inputs, and not by where they lie.
        portable = {name: value for name, value in used.items() if not name.endswith(".path")}
        key = digest(package_version(), portable, inputs)
        old = self.record(day).get(stage)
        forced = day in self.forced and (day, stage) not in self.done
        if old is None or old.key != key or forced or not self._has_tables(old, day):
            return Entry(stage, key, used)
        if old.settings != used:
            old.settings = used
            self._changed.add(day)
        return None

    @contextmanager
    def doing(self, day: dt.date, entry: Entry) -> Iterator[None]:
        """Time a stage, and put it on the record if it succeeds."""
        started = time.perf_counter()
        yield
        entry.seconds = round(time.perf_counter() - started, 3)
        entry.finished = dt.datetime.now(dt.UTC)
        self.record(day)[entry.stage] = entry
        self.done.add((day, entry.stage))
        self._changed.add(day)
        log.info("%s %-8s %6.1f s", day, entry.stage, entry.seconds)

    def revoke(self, day: dt.date, *stages: str) -> None:
        """Take stages off the record, since what they were made from has changed."""
        for stage in stages:
            if self.record(day).pop(stage, None):
                self._changed.add(day)

    def write(
        self,
        entry: Entry,
        day: dt.date,
        table: str,
        rows: pd.DataFrame | Iterable[pa.Table],
        *,
        text_nodes: bool = False,
    ) -> None:
        schema = schema_of(table, self.settings.timezone, text_nodes=text_nodes)
        parts = [to_arrow(rows, schema)] if isinstance(rows, pd.DataFrame) else rows
        count = self.store.write(table, day, schema, parts)
        entry.outputs[table] = {"rows": count, "digest": file_digest(self.store.path(table, day))}

    def write_all(
        self, entry: Entry, day: dt.date, tables: dict[str, pd.DataFrame], *, text_nodes: bool
    ) -> None:
        def write_each() -> None:
            for table, rows in tables.items():
                self.write(entry, day, table, rows, text_nodes=text_nodes)

        self.step("write tables", write_each)

    def commit(self) -> None:
        schema = schema_of(RECORD, self.settings.timezone)
        for day in self._changed:
            self.store.write(
                RECORD, day, schema, [to_arrow(record_table(self.record(day)), schema)]
            )
        self.store.commit()
        self._changed.clear()

    def discard(self, day: dt.date) -> None:
        """Undo what has been done for one day since the last commit."""
        self.store.discard(day)
        self._records.pop(day, None)
        self._changed.discard(day)

    def rollback(self) -> None:
        self.store.rollback()
        self._records.clear()
        self._changed.clear()

    def _has_tables(self, entry: Entry, day: dt.date) -> bool:
        return all(self.store.path(table, day).exists() for table in entry.outputs)


@contextmanager
def open_run(settings: Settings, supervisor: Supervisor | None = None) -> Iterator[Run]:
    """Whatever is not committed at the end is undone."""
    with open_for_writing(settings.output) as store, closing(Workers(settings.dask)) as workers:
        yield Run(settings, store, workers, supervisor or Supervisor())


def describe_files(files: Iterable[Path]) -> list[dict[str, Any]]:
    return [
        {"path": str(file), "size": stat.st_size, "modified_ns": stat.st_mtime_ns}
        for file, stat in ((file, file.stat()) for file in files)
    ]
