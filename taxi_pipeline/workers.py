"""Spread independent pieces of work over this machine's cores, or over a Dask cluster."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeVar

from dask.callbacks import Callback
from dask.threaded import get as compute_on_threads
from rich.console import Console
from rich.progress import Progress

from taxi_pipeline.config import DaskSettings

if TYPE_CHECKING:
    from distributed import Client

Item = TypeVar("Item")
Result = TypeVar("Result")


class Workers:
    """Maps a function over items. Results keep the items' order, however many workers there are."""

    def __init__(self, settings: DaskSettings | None = None) -> None:
        settings = settings or DaskSettings()
        self.threads = settings.workers or _usable_cores()
        self._scheduler = settings.scheduler
        self._client: Client | None = None

    def map(
        self, function: Callable[[Item], Result], items: Sequence[Item], label: str = ""
    ) -> list[Result]:
        """Run on the cluster if there is one. The function and the items must pickle."""
        with _progress_bar(label, len(items)) as advance:
            return self._anywhere(function, items, advance)

    def stream(
        self, function: Callable[[Item], Result], items: Sequence[Item], label: str = ""
    ) -> Iterator[Result]:
        """Like `map`, for large results: only one per worker is held at a time."""
        wave = sum(self._cluster().nthreads().values()) if self._scheduler else self.threads
        wave = max(wave, 1)
        with _progress_bar(label, len(items)) as advance:
            for first in range(0, len(items), wave):
                yield from self._anywhere(function, items[first : first + wave], advance)

    def map_here(
        self, function: Callable[[Item], Result], items: Sequence[Item], label: str = ""
    ) -> list[Result]:
        """Run on this machine's threads, for work that fills shared arrays."""
        with _progress_bar(label, len(items)) as advance:
            return self._on_threads(function, items, advance)

    def close(self) -> None:
        if self._client is not None:
            self._client.close()
            self._client = None

    def _anywhere(
        self, function: Callable[[Item], Result], items: Sequence[Item], advance: Callable[[], None]
    ) -> list[Result]:
        if self._scheduler is None:
            return self._on_threads(function, items, advance)
        from dask.delayed import delayed
        from distributed import as_completed

        # The function, with all that it holds, travels once. It is part of the graph rather than
        # scattered, so that the scheduler can hand it out again when a worker dies.
        shared = delayed(function, traverse=False)
        calls = [delayed(_call)(shared, delayed(item, traverse=False)) for item in items]
        futures = self._cluster().compute(calls)
        for _ in as_completed(futures, with_results=True, loop=self._cluster().loop):
            advance()
        return list(self._cluster().gather(futures))

    def _on_threads(
        self, function: Callable[[Item], Result], items: Sequence[Item], advance: Callable[[], None]
    ) -> list[Result]:
        graph: dict[Any, Any] = {
            ("piece", index): (lambda item=item: function(item),)
            for index, item in enumerate(items)
        }
        # A pool of our own is joined on the way out, so no thread outlives a failure.
        with ThreadPoolExecutor(self.threads) as pool:
            callbacks = [Callback(posttask=lambda *_: advance())._callback]
            return list(compute_on_threads(graph, list(graph), pool=pool, callbacks=callbacks))

    def _cluster(self) -> "Client":
        from distributed import Client

        if self._client is None or self._client.status != "running":
            try:
                self._client = Client(self._scheduler, set_as_default=False, timeout=10)
            except (OSError, ValueError) as error:
                raise ConnectionError(
                    f"No Dask scheduler answers at {self._scheduler}. "
                    "Start it, or remove dask.scheduler to work on this machine."
                ) from error
        return self._client


def slices(count: int, size: int) -> list[slice]:
    """Cut `range(count)` into pieces of at most `size`."""
    return [slice(first, min(first + size, count)) for first in range(0, count, size)]


def _call(function: Callable[[Item], Result], item: Item) -> Result:
    return function(item)


def _usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def _progress_bar(label: str, total: int) -> Iterator[Callable[[], None]]:
    console = Console(stderr=True)
    if not (label and console.is_terminal):
        yield lambda: None
        return
    with Progress(console=console, transient=True, redirect_stdout=False) as progress:
        bar = progress.add_task(label, total=total)
        yield lambda: progress.advance(bar)
