"""The stages `clean` and `snap`: a local day's raw rows to `pings`, `trips` and `quality`."""

import datetime as dt
import logging
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from taxi_pipeline.network.fit import SAMPLE_SIZE, offset_warnings
from taxi_pipeline.stages.inbox import Inbox
from taxi_pipeline.stages.run import Run
from taxi_pipeline.storage.parquet import from_rows
from taxi_pipeline.storage.record import Entry
from taxi_pipeline.traces.catalog import FILE_KEY
from taxi_pipeline.traces.day import CleaningResults, clean_day
from taxi_pipeline.traces.spool import SpooledBlock
from taxi_pipeline.traces.stored import sample_positions

log = logging.getLogger(__name__)

CLEAN = ("timezone", "traces", "cleaning")
# A day that has lost a raw file is redone only if other files make up this much of its rows.
ENOUGH_ROWS = 0.9


def read_ahead(run: Run, inbox: Inbox, days: Iterable[dt.date]) -> None:
    """Read the raw files for all these days in one pass."""
    inbox.fetch([day for day in set(days) if _due(run, inbox, day, quietly=True)])


def clean(run: Run, inbox: Inbox, day: dt.date) -> None:
    if entry := _due(run, inbox, day):
        blocks = inbox.fetch([day])
        with run.doing(day, entry):
            run.step("clean pings and extract trips", _clean, run, inbox, day, entry, blocks)
        run.revoke(day, "snap")


def snap(run: Run, day: dt.date) -> None:
    if "clean" not in run.record(day):
        return
    # Speeds decide nothing here, but the streets' content does.
    if entry := run.due(day, "snap", ["network.snap_m"], run.city.street_digests):
        with run.doing(day, entry):
            run.step("snap trips", _snap, run, day, entry)


def _due(run: Run, inbox: Inbox, day: dt.date, *, quietly: bool = False) -> Entry | None:
    files = inbox.catalog.for_day(day)
    if not files["pings"].any():
        return None
    cut = files.dropna(subset="cut_short")
    cut_short = dict(zip(cut["path"], cut["cut_short"], strict=True))
    entry = run.due(day, "clean", CLEAN, inbox.contents[day], sorted(cut_short.values()))
    if entry is None:
        return None
    entry.inputs = files[[*FILE_KEY, "pings"]].to_dict("records")
    entry.facts = {"content": list(inbox.contents[day]), "cut_short": cut_short}
    old = run.record(day).get("clean")
    gone = [file["path"] for file in old.inputs if not Path(file["path"]).exists()] if old else []
    if old is None or not gone or day in run.forced:
        return entry
    # Raw files are archived in time, and that must not empty the days that they made.
    news = any(file not in old.inputs for file in entry.inputs) or old.settings != entry.settings
    if news and files["pings"].sum() >= ENOUGH_ROWS * sum(file["pings"] for file in old.inputs):
        return entry
    if news and not quietly:
        log.warning(
            "%s keeps its stored pings, since %s is gone. Put it back, or redo the day from the "
            "remaining files with --date %s --force.",
            *(day, gone[0], day),
        )
    return None


def _clean(run: Run, inbox: Inbox, day: dt.date, entry: Entry, blocks: list[SpooledBlock]) -> None:
    settings, findings = run.settings, CleaningResults()
    pings = clean_day(blocks, day, settings.timezone, settings.cleaning, run.workers, findings)
    run.write(entry, day, "pings", pings)
    trips = pd.concat(findings.trips, ignore_index=True)
    findings.trips.clear()
    trips = trips.sort_values(["vehicle_id", "pickup_time"])
    trips = trips.assign(pickup_node=None, dropoff_node=None)
    run.write(entry, day, "trips", trips, text_nodes=run.city.network.has_text_ids)
    run.write(entry, day, "rejects", inbox.rejects(day))
    findings.count("pings", 0, {"unparsed": int(inbox.contents[day][1])})
    counts = sorted(findings.counts.items(), key=lambda item: item[0][0] != "pings")
    run.write(entry, day, "quality", from_rows("quality", [(*key, n) for key, n in counts]))
    entry.warnings = list(inbox.warnings)
    for warning in findings.warnings():
        entry.warn(f"{day}: {warning}")


def _snap(run: Run, day: dt.date, entry: Entry) -> None:
    network, trips = run.city.network, run.store.read("trips", day)
    ids = pd.array(network.node_ids, "str" if network.has_text_ids else "Int64")
    for end in ("pickup", "dropoff"):
        node = network.snap(trips[f"{end}_lon"], trips[f"{end}_lat"], run.settings.network.snap_m)
        trips[f"{end}_node"] = ids.take(node, allow_fill=True)
    run.write(entry, day, "trips", trips, text_nodes=network.has_text_ids)

    off = int(trips[["pickup_node", "dropoff_node"]].isna().any(axis=1).sum())
    counts = {"read": len(trips), "kept": len(trips) - off, "off_network": off}
    snapped = from_rows("quality", [("snap", reason, count) for reason, count in counts.items()])
    quality = run.store.read("quality", day)
    run.write(entry, day, "quality", pd.concat([quality[quality["stage"] != "snap"], snapped]))

    positions = sample_positions(run.store.path("pings", day), SAMPLE_SIZE)
    lines = run.city.streets.links["geometry"].to_numpy()
    for warning in offset_warnings(network, lines, positions):
        entry.warn(f"{day}: {warning}")
