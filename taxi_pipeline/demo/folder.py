"""Write the demo's folder: roads, traces and settings."""

import datetime as dt
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from taxi_pipeline.demo.city import City, build_city, degrees
from taxi_pipeline.demo.demand import LandUse
from taxi_pipeline.demo.driving import PING_GAP_S
from taxi_pipeline.demo.feed import day_of_pings, write_csv, write_parquet
from taxi_pipeline.demo.manifest import claimed
from taxi_pipeline.demo.roads import lay_out_roads
from taxi_pipeline.demo.template import config_text
from taxi_pipeline.errors import InputError

FIRST_DAY = dt.date(2024, 4, 15)
_PERIOD_START_S, _PERIOD_END_S, _DAY_S = 19_800, 41_400, 86_400


def write_demo(
    folder: str | Path,
    *,
    taxis: int = 250,
    nodes: int = 1500,
    days: int = 4,
    hours: float = 7,
    seed: int = 0,
    parquet: bool = False,
) -> Path:
    """Write a city and `days` weekdays of pings, `hours` a day. Return its config.toml.

    The same arguments give the same files, and more `days` only add files. The settings are
    written last, so a folder that has them is complete.
    """
    _check_ranges(
        taxis=(taxis, 1, 1_000_000),
        nodes=(nodes, 50, 1_000_000),
        days=(days, 1, 365),
        hours=(hours, 0.1, 24),
        seed=(seed, 0, 2**63),
    )
    folder = Path(folder).expanduser()
    suffix, write_pings = ("parquet", write_parquet) if parquet else ("csv", write_csv)
    dates = pd.bdate_range(FIRST_DAY, periods=days).date
    traces = [f"traces/{date}.{suffix}" for date in dates]
    with claimed(folder, ["config.toml", "roads/nodes.csv", "roads/links.csv", *traces]):
        city_rng, *day_rngs = np.random.default_rng(seed).spawn(1 + days)
        city = build_city(nodes, city_rng)
        _write_roads(folder / "roads", city)
        roads, land, window = lay_out_roads(city), LandUse(city, city_rng), _window(hours)
        ids = pa.array([f"T{number + 1:05}" for number in city_rng.permutation(taxis)])
        for name, date, rng in zip(traces, dates, day_rngs, strict=True):
            write_pings(folder / name, date, ids, day_of_pings(roads, land, taxis, window, rng))

        config = folder / "config.toml"
        period_end_s = min(window.stop, _PERIOD_END_S)
        text = config_text(city, taxis=taxis, days=days, period_end_s=period_end_s)
        config.write_text(text, encoding="utf-8")
    return config


def _check_ranges(**ranges: tuple[float, float, float]) -> None:
    for name, (value, least, most) in ranges.items():
        if not least <= value <= most:
            raise InputError(f"The demo's {name} must be from {least:,} to {most:,}, not {value}.")


def _window(hours: float) -> range:
    """The seconds of a day with pings: around the study period, or as much of it as fits."""
    length_s = 60 * round(60 * hours)
    spare_s = max(0, length_s - (_PERIOD_END_S - _PERIOD_START_S))
    start_s = max(0, _PERIOD_START_S - spare_s // 2)
    # One ping more at each end lets every taxi be seen at the window's first and last instant.
    return range(max(0, start_s - PING_GAP_S), min(start_s + length_s + PING_GAP_S, _DAY_S))


def _write_roads(folder: Path, city: City) -> None:
    lon, lat = degrees(city.points)
    nodes = pd.DataFrame({"node_id": np.arange(len(lon)), "lon": lon, "lat": lat})
    for name, table in (("nodes", nodes), ("links", city.streets.astype({"oneway": int}))):
        table.to_csv(folder / f"{name}.csv", index=False, lineterminator="\n")
