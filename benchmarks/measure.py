"""Clocks and scales."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import psutil


class Cost(NamedTuple):
    seconds: float
    gigabytes: float
    """The most that the process and all its children held at once, sampled 20 times a second."""
    printed: str
    cpu_seconds: float
    """Of all its threads and children, from start to exit."""

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.gigabytes:.2f} GB"

    def with_cpu(self) -> str:
        return f"{self}, {self.cpu_seconds:.1f} s of CPU"


def best_time(work: Callable[[], Any], repeats: int = 3) -> tuple[float, Any]:
    """The best of a few calls, so that neither side pays for compiling."""
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - started)
    return min(seconds), result


def in_own_process(function: Callable[..., None], *arguments: object) -> Cost:
    """Call a function of a module with text arguments. Its last line may give its own seconds."""
    call = f"import sys, {function.__module__} as m; m.{function.__name__}(*sys.argv[1:])"
    with tempfile.TemporaryFile("w+") as output:
        started, cpu_before, peak = time.perf_counter(), _childrens_cpu_s(), 0
        command = [sys.executable, "-c", call, *map(str, arguments)]
        process = psutil.Popen(command, stdout=output, stderr=subprocess.STDOUT)
        while process.poll() is None:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            time.sleep(0.05)
        seconds = time.perf_counter() - started
        output.seek(0)
        printed = output.read()
    if process.returncode:
        raise RuntimeError(f"{function.__name__} failed:\n{printed}")
    with suppress(ValueError, IndexError):
        seconds = float(printed.splitlines()[-1])
    return Cost(seconds, peak / 1e9, printed, _childrens_cpu_s() - cpu_before)


def _childrens_cpu_s() -> float:
    times = os.times()
    return times.children_user + times.children_system


def require(agreement: bool, finding: str) -> str:
    if not agreement:
        raise SystemExit(f"The answers differ: {finding}")
    return f"agreement: {finding}"
