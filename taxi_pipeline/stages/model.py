"""A day's stored estimates and policies, read back as arrays; and whether they still hold."""

import datetime as dt
import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from taxi_pipeline.arrays import Floats, Ints
from taxi_pipeline.config import Settings
from taxi_pipeline.errors import InputError
from taxi_pipeline.estimate.estimates import Estimates, estimates_from_tables
from taxi_pipeline.evaluate.baselines import HotSpots
from taxi_pipeline.geo import Plane
from taxi_pipeline.mdp.matching import matching_radii
from taxi_pipeline.mdp.process import Process, build_processes
from taxi_pipeline.network.graph import Network
from taxi_pipeline.period import interval_names
from taxi_pipeline.stages.run import Run, describe_files
from taxi_pipeline.storage.record import RESULTS, Entry, Record, chosen_settings, digest
from taxi_pipeline.storage.store import Store

log = logging.getLogger(__name__)

PROCESS = ("matching", "fare")


@dataclass(frozen=True)
class Model:
    day: dt.date
    nodes: pd.DataFrame
    network: Network
    estimates: Estimates
    hot_spots: HotSpots
    taxis: Ints
    """How many start at each node."""

    @classmethod
    def load(cls, store: Store, day: dt.date, record: Record) -> Self:
        facts = record["estimate"].facts
        nodes = store.read("nodes", day, ["node_id", "x_m", "y_m", "zone_id", "polygon_id"])
        links = store.read("links", day, ["from_node", "to_node", "length_m", "travel_time_s"])
        zones = store.read("zones", day, ["zone_id", "area_km2", "central_node"])
        network = Network.from_tables(nodes, links, Plane(facts["epsg"]))
        rates, od, starts = (store.read(table, day) for table in ("rates", "od", "starts"))
        estimates = estimates_from_tables(nodes, zones, rates, od)
        demand = [np.bincount(estimates.zone_of, rate) for rate in estimates.pickups_per_hour]
        hot_spots = HotSpots(
            estimates.zone_of,
            network.positions(zones["central_node"]),
            np.array(demand) / zones["area_km2"].to_numpy(),
            facts["cell_side_m"],
        )
        taxis = np.zeros(network.node_count, int)
        taxis[network.positions(starts["node_id"])] = starts["taxis"]
        return cls(day, nodes, network, estimates, hot_spots, taxis)

    def radii(self, settings: Settings) -> Floats:
        return matching_radii(settings.matching, interval_names(settings.period), self.nodes)

    def policy_links(self, policy: pd.DataFrame) -> Ints:
        """Rows of `policy` or `fleet_policy`, in stored order, as group × interval × node."""
        tail, head = (self.network.positions(policy[end]) for end in ("node_id", "next_node"))
        shape = (-1, len(self.estimates.od), self.network.node_count)
        return self.network.links_between(tail, head).reshape(shape)


def processes_of(run: Run, model: Model, *, keep: bool) -> list[Process]:
    """The decision processes of a stored day. `solve` keeps them for `evaluate`."""
    settings = run.settings
    key = digest(run.record(model.day)["estimate"].outputs, chosen_settings(settings, *PROCESS))
    processes: list[Process] | None = run.kept.get(key)
    run.kept.clear()
    processes = processes or run.step(
        "matching and paths",
        build_processes,
        *(model.network, model.estimates, model.radii(settings), settings.fare, run.workers),
    )
    if keep:
        run.kept[key] = processes
    return processes


def require_current(run: Run, day: dt.date, stage: str, uses: tuple[str, ...]) -> None:
    """Raise unless `stage` is on the day's record, and was made with the settings at hand."""
    entry, command = run.record(day).get(stage), f"`taxi-pipeline {stage} --date {day}`"
    what = RESULTS[stage]
    if entry is None:
        raise InputError(f"{run.store.root} has no {what} for {day}. Run {command} first.")
    now = chosen_settings(run.settings, *uses)
    causes = [
        f"{name} was {then!r} and is now {now[name]!r}"
        for name, then in entry.settings.items()
        if name in now and _differs(name, then, now[name])
    ]
    for other, seen in entry.facts.get("history", {}).items():
        observed = run.record(dt.date.fromisoformat(other)).get("observe")
        if observed and observed.facts["digest"] != seen:
            causes.append(f"the traces of {other} have changed")
    if causes:
        raise InputError(
            f"The {what} for {day} are stale: {'; '.join(causes)}.\nRun {command} again."
        )
    _warn_of_changed_files(entry, day)


def _differs(name: str, then: Any, now: Any) -> bool:
    if name.endswith(".path") and then and now:
        # An old path that is gone, or a new one that is absent, means that the output has moved.
        there = all(Path(path).exists() for path in (then, now))
        return there and not Path(then).samefile(now)
    return bool(then != now)


def _warn_of_changed_files(entry: Entry, day: dt.date) -> None:
    for file in entry.inputs:
        path = Path(file["path"])
        if path.exists() and describe_files([path]) != [file]:
            log.warning(
                "The estimates for %s may be stale: %s has been changed since. "
                "Run `taxi-pipeline estimate` again.",
                *(day, path),
            )
