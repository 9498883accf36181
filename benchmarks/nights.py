"""Whole commands at the paper's size and beyond, each in a process of its own."""

import re
import shutil
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path

import pandas as pd
from pyarrow import csv

import taxi_pipeline
from benchmarks.inputs import PAPERS_NODES, PAPERS_TAXIS, Inputs
from benchmarks.measure import Cost, in_own_process, require


def estimate_beside_parsing(inputs: Inputs) -> Iterator[str]:
    config = inputs.demo(PAPERS_TAXIS, PAPERS_NODES)
    peer = min(in_own_process(parse, *(config.parent / "traces").iterdir()) for _ in range(2))
    own = _fresh(inputs, estimate, config)
    counts = _rows(inputs, "quality").set_index(["stage", "reason"])["count"]
    yield f"ours, {counts['pings', 'read']:,} rows to estimates, without Prefect: {own}"
    yield f"pyarrow, only parsing: {peer}"
    yield f"{own.seconds / peer.seconds:.1f}× its time"
    rows = int(peer.printed.split()[0])
    yield require(rows == counts["pings", "read"], f"pyarrow finds {rows:,} rows")


def many_files_beside_one(inputs: Inputs) -> Iterator[str]:
    """As in Shanghai: 2 million pings in 4,300 files."""
    config = inputs.demo(930, 1500)
    split = shutil.copytree(config.parent, inputs.folder / "small-files", dirs_exist_ok=True)
    (file,) = (config.parent / "traces").iterdir()
    header, *rows = file.read_bytes().splitlines(keepends=True)
    rows.sort()
    size = len(rows) // 4300 + 1
    (split / "traces" / file.name).unlink()
    for first in range(0, len(rows), size):
        (split / f"traces/{first}.csv").write_bytes(b"".join([header, *rows[first : first + size]]))
    one, trips = _fresh(inputs, estimate, config), _rows(inputs, "trips")
    yield f"`estimate` on one file: {one}"
    yield f"on {-(-len(rows) // size):,} files: {_fresh(inputs, estimate, split / config.name)}"
    yield require(trips.equals(_rows(inputs, "trips")), f"the same {len(trips):,} trips")


def papers_night(inputs: Inputs) -> Iterator[str]:
    cost = _fresh(inputs, run, inputs.demo(PAPERS_TAXIS, PAPERS_NODES))
    sizes = (
        f"{len(_rows(inputs, name)):,} {name}" for name in ("trips", "nodes", "links", "starts")
    )
    yield f"`taxi-pipeline run` with Prefect, for {', '.join(sizes)}: {cost}"
    yield from _steps(cost)


def papers_second_night(inputs: Inputs) -> Iterator[str]:
    """It also scores the first night's policies, held out and in replay."""
    config, output = inputs.demo(PAPERS_TAXIS, PAPERS_NODES, days=2), inputs.empty_output()
    for file in sorted((config.parent / "traces").iterdir()):
        cost = in_own_process(run, config, output, "--date", file.stem)
        yield f"`taxi-pipeline run` for {file.stem}: {cost}"
    yield from _steps(cost)


def ten_times_the_pings(inputs: Inputs) -> Iterator[str]:
    for taxis in (PAPERS_TAXIS, 10 * PAPERS_TAXIS):
        cost = _fresh(inputs, estimate, inputs.demo(taxis, PAPERS_NODES, parquet=True))
        yield f"`estimate` on {_rows(inputs, 'quality')['count'][0]:,} pings: {cost}"


def ten_times_the_nodes(inputs: Inputs) -> Iterator[str]:
    for nodes in (PAPERS_NODES, 10 * PAPERS_NODES):
        cost = _fresh(inputs, run, inputs.demo(1000, nodes))
        yield f"`run` on {nodes:,} nodes with {len(_rows(inputs, 'trips')):,} trips: {cost}"
        yield from _steps(cost)


def parse(file: str) -> None:
    started, skipped = time.perf_counter(), []
    options = csv.ParseOptions(invalid_row_handler=lambda row: skipped.append(row) or "skip")
    rows = len(csv.read_csv(file, parse_options=options))
    print(rows + len(skipped), time.perf_counter() - started, sep="\n")


def estimate(config: str, output: str) -> None:
    run_estimate, started = taxi_pipeline.run_estimate, time.perf_counter()
    run_estimate(taxi_pipeline.load_settings(config, output=output))
    print(time.perf_counter() - started)


def run(config: str, output: str, *options: str) -> None:
    from taxi_pipeline_flows.cli import main

    sys.argv[1:] = ["run", "--config", config, "--output", output, "--verbose", *options]
    main()


def _fresh(inputs: Inputs, command: Callable[..., None], config: Path) -> Cost:
    """Into an empty folder, after a small run has filled the cache of compiled code."""
    in_own_process(command, inputs.demo(20, 100), inputs.empty_output())
    return in_own_process(command, config, inputs.empty_output())


def _rows(inputs: Inputs, table: str) -> pd.DataFrame:
    return taxi_pipeline.read_table(inputs.folder / "out", table)


def _steps(cost: Cost) -> Iterator[str]:
    seconds = Counter()
    for step, taken in re.findall(r"(?m)^([a-z][\w ()]+): ([\d.]+) s$", cost.printed):
        seconds[step] += float(taken)
    long = {step: taken for step, taken in seconds.items() if taken >= 1}
    long["all else, with Prefect's start"] = cost.seconds - sum(long.values())
    return (f"  {taken:6.1f} s  {step}" for step, taken in long.items())
