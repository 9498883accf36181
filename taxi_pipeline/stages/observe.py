"""The stages `observe` and `check`: what a study period held, and whether to believe it."""

import datetime as dt
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from taxi_pipeline.arrays import Floats
from taxi_pipeline.errors import BadDayError, HeldBackError
from taxi_pipeline.estimate.feed import REFERENCE_DAYS, Volume, anomalies
from taxi_pipeline.estimate.observed import observed_table
from taxi_pipeline.estimate.watch import watch_period
from taxi_pipeline.fares import fares
from taxi_pipeline.network.fit import SAMPLE_SIZE, why_far_away
from taxi_pipeline.period import day_kind, interval_names
from taxi_pipeline.stages.run import Run
from taxi_pipeline.stages.study import EXTENT, NODES, POSITIONS, Study
from taxi_pipeline.storage.record import Entry, digest
from taxi_pipeline.traces.stored import sample_positions

PERIOD = ("timezone", "period.start", "period.end", "period.interval_minutes")
OBSERVE = (*PERIOD, "density.snapshot_minutes", "density.max_age_s", "fare", "cleaning")
# The feed check looks no further back than this for days to compare with.
MAX_DAYS_SEARCHED = 60


def observe(run: Run, day: dt.date) -> None:
    study = Study(run, day)
    sources = [
        (run.record(d)["clean"].outputs["pings"], run.record(d)["snap"].outputs["trips"])
        for d in study.sources
    ]
    entry = run.due(day, "observe", OBSERVE, sources)
    if entry is None:
        return
    old = run.record(day).get("observe")
    with run.doing(day, entry):
        entry.facts = run.step("count trips", _trip_facts, run, study)
        reporting_s = run.step("count vacant taxis", _watch, run, study, entry)
        run.step("score real drivers", _score_drivers, run, study, entry, reporting_s)
    if old is None or old.facts["digest"] != entry.facts["digest"]:
        run.revoke(day, "evaluate")


def check(run: Run, day: dt.date) -> None:
    """Raise if the day is held back. A verdict stands for as long as the day's own data does."""
    record = run.record(day)
    cut_short = record["clean"].facts["cut_short"]
    inputs = (_volume(record["observe"]), sorted(cut_short.values()))
    if day in run.accepted and "check" in record and record["check"].facts["held"]:
        run.revoke(day, "check")
    if entry := run.due(day, "check", ["feed"], inputs):
        with run.doing(day, entry):
            run.step("check feed", _check, run, day, cut_short, entry)
    if record["check"].facts["held"]:
        raise HeldBackError(
            f"{day} is held back, as its feed looks broken: {record['check'].facts['reason']}.\n"
            "The last good policy stays in use. Mend the files and run again, or take the day as "
            f"it is with `taxi-pipeline run --date {day} --accept`."
        )


def _trip_facts(run: Run, study: Study) -> dict[str, Any]:
    if not study.sources:
        raise _why_no_trips(run, study, 0)
    trips = study.trips(*NODES, *POSITIONS, *EXTENT)
    off = trips[list(NODES)].isna().any(axis=1).to_numpy()
    if off.all():
        raise _why_no_trips(run, study, len(trips))
    paid = fares(trips["distance_m"], trips["duration_s"], run.settings.fare)
    return {
        "trips_digest": int(pd.util.hash_pandas_object(trips, index=False).to_numpy().sum()),
        "trips": len(trips),
        "trips_off_network": int(off.sum()),
        "share_of_fares_off_network": float(paid[off].sum() / (paid.sum() or 1)),
    }


def _watch(run: Run, study: Study, entry: Entry) -> Floats:
    """Write `snapshots`, and return how long each vehicle reported."""
    settings, names = run.settings, pd.Index(interval_names(run.settings.period))
    silence_s = settings.cleaning.max_silence_s
    watch = watch_period(study.pings, study.edges, settings.density, silence_s, run.workers)
    snapshots = watch.vacant.assign(
        interval=names[watch.vacant["interval"]],
        time=pd.to_datetime(watch.vacant["time"], unit="us", utc=True),
        vehicle_id=study.pings.vehicles[watch.vacant["vehicle"]],
    )
    run.write(entry, study.day, "snapshots", snapshots)
    exists = np.diff(study.edges) > 0  # a clock change can skip an interval
    entry.facts |= {
        "digest": digest(watch.checksum, entry.facts["trips_digest"], entry.outputs["snapshots"]),
        "pings": dict(zip(names[exists], watch.pings[exists].tolist(), strict=True)),
    }
    return watch.reporting_s


def _score_drivers(run: Run, study: Study, entry: Entry, reporting_s: Floats) -> None:
    trips, vehicles = study.all_trips("dropoff_time", *EXTENT), study.pings.vehicles
    observed = observed_table(trips, vehicles, reporting_s, study.edges, run.settings.fare)
    run.write(entry, study.day, "observed", observed)
    entry.facts["vehicles"] = len(observed)


def _why_no_trips(run: Run, study: Study, off_network: int) -> BadDayError:
    settings, day = run.settings, study.day
    if day not in study.sources:
        return BadDayError(f"{settings.traces.path} has no pings on {day}.\nCheck the date.")
    positions = sample_positions(run.store.path("pings", day), SAMPLE_SIZE)
    if cause := why_far_away(run.city.network, positions, settings.network.snap_m):
        return BadDayError(cause)
    period = f"from {settings.period.start} to {settings.period.end}"
    if off_network:
        return BadDayError(
            f"None of the {off_network:,} trips of {day} {period} has both ends on the "
            "network.\nUse a network that covers more of the city, or return network.snap_m."
        )
    counts = run.store.read("quality", day).set_index(["stage", "reason"])["count"]
    return BadDayError(
        f"{day} has no trips {period} in {settings.traces.path}.\nThe whole day has "
        f"{counts['pings', 'kept']:,} usable pings, and {counts['trips', 'read']:,} hired spells "
        f"of which {counts['trips', 'kept']:,} are trips. Check `timezone`, the period and "
        "traces.occupied; `taxi-pipeline inspect` shows how the files are read."
    )


def _check(run: Run, day: dt.date, cut_short: dict[str, str], entry: Entry) -> None:
    recent = _recent_good_days(run, day)
    volumes = [_volume(run.record(other)["observe"]) for other in recent]
    found = anomalies(_volume(run.record(day)["observe"]), volumes, run.settings.feed)
    # A last line that is cut off is common in one-off exports, where no policy is at stake.
    at_stake = any(other < day and "solve" in run.record(other) for other in run.store.days()[::-1])
    cut = [Path(path).name for path, how in cut_short.items() if how == "stream" or at_stake]
    if cut:
        others = f" and {len(cut) - 1:,} more are" if len(cut) > 1 else " is"
        found.insert(0, f"{cut[0]}{others} cut short")
    accepted, reason = bool(found) and day in run.accepted, "; ".join(found)
    entry.facts = {
        "held": bool(found) and not accepted,
        "accepted": accepted,
        "reason": reason,
        "compared_with": list(map(str, recent)),
    }
    if accepted:
        entry.warn(f"{day} was accepted by hand, in spite of this: {reason}.")


def _recent_good_days(run: Run, day: dt.date) -> list[dt.date]:
    """Of the same kind and period, latest first. An accepted day is the new normal."""
    period, own = run.settings.period, run.record(day)["observe"]
    recent: list[dt.date] = []
    for other in [other for other in run.known_days()[::-1] if other < day][:MAX_DAYS_SEARCHED]:
        record = run.record(other) if day_kind(other, period) == day_kind(day, period) else {}
        if "check" not in record or record["check"].facts["held"]:
            continue
        if all(record["observe"].settings[name] == own.settings[name] for name in PERIOD):
            recent.append(other)
            if record["check"].facts["accepted"] or len(recent) == REFERENCE_DAYS:
                break
    return recent


def _volume(observed: Entry) -> Volume:
    return Volume(*(observed.facts[name] for name in Volume._fields))
