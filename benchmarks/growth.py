"""What ten times the pings, nodes, history or followers cost."""

import time
from collections.abc import Iterator

import taxi_pipeline
from benchmarks.inputs import PAPERS_NODES, PAPERS_TAXIS, Inputs, changed
from benchmarks.measure import Cost, in_own_process
from benchmarks.nights import estimate, fresh, rows_of, run, steps

MODEST_CITY = (1000, 1500)


def ten_times_the_pings(inputs: Inputs, taxis: int = PAPERS_TAXIS // 10) -> Iterator[str]:
    costs = []
    for fleet in (taxis, 10 * taxis):
        costs.append(fresh(inputs, estimate, inputs.demo(fleet, PAPERS_NODES, parquet=True)))
        pings = rows_of(inputs, "quality")["count"][0]
        yield f"`estimate` on {pings:,} pings: {costs[-1].with_cpu()}"
    yield _growth(*costs)


def ten_times_the_papers_pings(inputs: Inputs) -> Iterator[str]:
    return ten_times_the_pings(inputs, PAPERS_TAXIS)


def ten_times_the_nodes(inputs: Inputs) -> Iterator[str]:
    costs = []
    for nodes in (PAPERS_NODES, 10 * PAPERS_NODES):
        costs.append(fresh(inputs, run, inputs.demo(1000, nodes)))
        yield f"`run` on {nodes:,} nodes with {len(rows_of(inputs, 'trips')):,} trips: {costs[-1]}"
        yield from steps(costs[-1])
    yield _growth(*costs)


def ten_times_the_history(inputs: Inputs) -> Iterator[str]:
    """The 21st night, with the days before it already stored."""
    config, costs = inputs.demo(250, 1500, days=21, parquet=True), []
    *_, before, last = sorted(file.stem for file in (config.parent / "traces").iterdir())
    for days in (2, 20):
        settings, output = changed(config, "period", history_days=days), inputs.empty_output()
        in_own_process(policy, settings, output, before)
        costs.append(in_own_process(night, settings, output, last))
        yield f"a night that pools {days} days: {costs[-1].with_cpu()}"
    yield _growth(*costs)


def ten_times_the_followers(inputs: Inputs) -> Iterator[str]:
    """A second night, which plans for them and replays the plan of the first."""
    config, costs = inputs.demo(*MODEST_CITY, days=2, parquet=True), []
    before, last = sorted(file.stem for file in (config.parent / "traces").iterdir())
    for followers in (50, 500):
        settings, output = changed(config, "fleet", followers=followers), inputs.empty_output()
        in_own_process(policy, settings, output, before)
        costs.append(in_own_process(night, settings, output, last))
        yield f"a night for {followers} followers: {costs[-1].with_cpu()}"
    yield _growth(*costs)


def policy(config: str, output: str, date: str) -> None:
    settings = taxi_pipeline.load_settings(config, output=output)
    taxi_pipeline.run_estimate(settings, date)
    taxi_pipeline.run_solve(settings, date)


def night(config: str, output: str, date: str) -> None:
    """Without Prefect."""
    run_nights, started = taxi_pipeline.run_nights, time.perf_counter()
    run_nights(taxi_pipeline.load_settings(config, output=output), date, date)
    print(time.perf_counter() - started)


def _growth(small: Cost, large: Cost) -> str:
    return (
        f"{large.seconds / small.seconds:.1f}× the time, "
        f"{large.cpu_seconds / small.cpu_seconds:.1f}× the CPU, "
        f"{large.gigabytes / small.gigabytes:.2f}× the memory"
    )
