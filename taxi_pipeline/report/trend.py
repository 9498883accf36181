"""Part of section 1: the whole period's profit, night after night."""

from itertools import islice

import numpy as np
import pandas as pd

from taxi_pipeline.report.charts import Line, strategy_lines
from taxi_pipeline.report.colours import INK, strategy_keys
from taxi_pipeline.report.content import Chart, Group, Key, Panel
from taxi_pipeline.report.day import ReportedDay
from taxi_pipeline.report.words import BASIS_NAMES, STRATEGY_NAMES, counted, number
from taxi_pipeline.strategies import BASELINES, in_order

HEADING = "Over past nights"
DRIVERS_KEY = Key("╍", INK, "Real drivers")
# A user may have deleted old days of these to save space.
TREND_TABLES = ("evaluation", "observed")
MAX_NIGHTS = 30
MAX_DAYS_SEARCHED = 90
# Nights that differ in one of these do not belong on one axis.
COMPARABLE = ("fare.currency", "period.start", "period.end")


def past_nights(night: ReportedDay) -> list[ReportedDay]:
    """The latest finished nights that compare with this one, in order and ending with it."""
    days = [day for day in night.store.days() if day < night.date][-MAX_DAYS_SEARCHED:]
    earlier = (ReportedDay(night.store, day) for day in reversed(days))
    alike = (
        other
        for other in earlier
        if "evaluate" in other.record
        and all(night.store.path(table, other.date).exists() for table in TREND_TABLES)
        and all(other.settings[key] == night.settings[key] for key in COMPARABLE)
    )
    return [night, *islice(alike, MAX_NIGHTS - 1)][::-1]


def trend_group(night: ReportedDay) -> Group:
    nights = past_nights(night)
    if len(nights) < 2:
        return Group(HEADING, "There is no trend yet: no earlier night compares with this one.")
    places = np.arange(len(nights), dtype=float)
    ticks = {float(place): f"{each.date:%m-%d}" for place, each in enumerate(nights)}
    real = np.array([each.drivers_mean("profit_per_hour") for each in nights])
    profits = {
        basis: pd.DataFrame([each.scores(basis)["profit_per_hour"] for each in nights])
        for basis in BASIS_NAMES
    }
    everything = np.r_[pd.concat(profits.values()).to_numpy(float).ravel(), real, 0]
    limits = (float(np.nanmin(everything)), float(np.nanmax(everything)))
    panels = []
    for basis, profit in profits.items():
        if "hourly" not in profit or profit["hourly"].isna().all():
            continue
        strategies = in_order(profit.columns)
        lines = [Line(name, places, profit[name].to_numpy()) for name in strategies]
        chart = Chart(
            strategy_lines(lines, ticks, reference=(places, real), limits=limits),
            "Night (month-day)",
            f"Profit, {night.per_hour}",
            [*strategy_keys(strategies[::-1]), DRIVERS_KEY],
        )
        question = f"{BASIS_NAMES[basis]}: is it steady?"
        panels.append(Panel(question, chart, caption=_across_days(profit, night.per_hour)))
    text = f"The latest {len(nights)} finished nights with this period and currency."
    return Group(HEADING, text, panels)


def _across_days(profit: pd.DataFrame, unit: str) -> str:
    hourly = profit["hourly"].dropna()
    if len(hourly) < 2:
        return "One night gives no error across days."
    best = profit.filter(BASELINES).mean().idxmax()
    gain = (profit["hourly"] - profit[best]).dropna()
    return (
        f"Over {counted(len(hourly), 'night')} the hourly policy made {number(hourly.mean())} ± "
        f"{number(hourly.sem())} {unit}, a gain of {number(gain.mean(), signed=True)} ± "
        f"{number(gain.sem())} over the best baseline, the {STRATEGY_NAMES[best].lower()}. "
        "These are standard errors across days."
    )
