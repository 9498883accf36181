"""`/advice` for one client, which waits for each answer before it asks again."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlencode, urlsplit

import numpy as np
import psutil

import taxi_pipeline
from benchmarks.inputs import Inputs
from benchmarks.measure import require
from taxi_pipeline.storage.day import StoredDay
from taxi_pipeline.storage.store import Store
from taxi_pipeline.web.access import TOKEN_VARIABLE

QUERIES, AIM_PER_S = 3000, 200
COMMAND = [sys.executable, "-c", "from taxi_pipeline_flows.cli import main; main()"]


def answers_a_second(inputs: Inputs) -> Iterator[str]:
    taxi_pipeline.run_solve(inputs.settings, inputs.model.date)
    yield from measure_folder(inputs.settings.output)


def measure_folder(output: Path) -> Iterator[str]:
    """Times count from a cold start, so they include reading each plan on its first use."""
    store = Store(output)
    day, advisor = StoredDay(store, store.days("policy")[-1]), taxi_pipeline.Advisor(output)
    followers = day.settings["fleet.followers"]
    yield f"{len(day.network.tail):,} links, and a plan for {followers} followers"
    command = [*COMMAND, "web", "--output", str(output), "--port", "0"]
    env = os.environ | {TOKEN_VARIABLE: ""}
    with psutil.Popen(command, env=env, stdout=subprocess.PIPE, text=True) as server:
        try:
            connection = HTTPConnection(urlsplit(server.stdout.readline().split()[-1]).netloc)
            for vehicles in sorted({0, followers}):
                queries, cpu_s = _queries(day, vehicles), sum(server.cpu_times()[:2])
                seconds, answers = zip(*(_ask(connection, query) for query in queries), strict=True)
                cpu_s, (median, slow) = sum(server.cpu_times()[:2]) - cpu_s, _percentiles(seconds)
                yield (
                    f"{'by vehicle' if vehicles else 'cautious'}: {QUERIES / sum(seconds):.0f} "
                    f"answers a second (aim {AIM_PER_S}); median {median:.1f} ms, 99% in "
                    f"{slow:.1f} ms; {1000 * cpu_s / QUERIES:.1f} ms of the server's CPU each"
                )
                direct = (json.dumps(advisor.advise(**query).geojson()) for query in queries)
                same = sum(
                    json.loads(a) == json.loads(b) for a, b in zip(answers, direct, strict=True)
                )
                yield require(same == QUERIES, f"{same:,} of {QUERIES:,} are the Advisor's")
            yield f"the server holds {server.memory_info().rss / 1e9:.2f} GB"
        finally:
            server.terminate()


def _queries(day: StoredDay, vehicles: int) -> list[dict]:
    """From any node, in any interval."""
    random = np.random.default_rng(0)
    places = day.plane.unproject(random.choice(day.network.xy, QUERIES)).tolist()
    times = random.choice(day.intervals, QUERIES)
    return [
        {"lon": lon, "lat": lat, "time": str(when)}
        | ({"vehicle": f"taxi {k % vehicles}"} if vehicles else {})
        for k, ((lon, lat), when) in enumerate(zip(places, times, strict=True))
    ]


def _ask(connection: HTTPConnection, query: dict) -> tuple[float, bytes]:
    started = time.perf_counter()
    connection.request("GET", f"/advice?{urlencode(query)}")
    answer = connection.getresponse().read()
    return time.perf_counter() - started, answer


def _percentiles(seconds: tuple[float, ...]) -> list[float]:
    return (1000 * np.percentile(seconds, [50, 99])).tolist()
