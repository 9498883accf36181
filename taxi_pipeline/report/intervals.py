"""Part of section 1: the scores and gains of each interval."""

import numpy as np
import pandas as pd

from taxi_pipeline.report.charts import Line, strategy_lines
from taxi_pipeline.report.colours import strategy_keys
from taxi_pipeline.report.content import Cell, CellGrid, Chart, Group, Panel
from taxi_pipeline.report.day import ReportedDay
from taxi_pipeline.report.trend import DRIVERS_KEY
from taxi_pipeline.report.words import (
    BASIS_NAMES,
    STRATEGY_NAMES,
    number,
    percent,
    relative_gain,
)
from taxi_pipeline.strategies import in_order


def _interval_scores(night: ReportedDay, basis: str, column: str) -> pd.DataFrame:
    """Interval × strategy."""
    rows = night.table("evaluation")
    wide = rows[rows["basis"] == basis].pivot(index="interval", columns="strategy", values=column)
    return wide.reindex(index=list(night.spans), columns=in_order(wide)[::-1])


def interval_charts(night: ReportedDay, bases: list[str]) -> Group:
    places = np.arange(len(night.spans), dtype=float)
    ticks = dict(zip(places.tolist(), night.spans, strict=True))
    panels = []
    for column, factor, question, unit in (
        ("profit_per_hour", 1, "when does it pay?", f"Profit, {night.per_hour}"),
        ("occupancy", 100, "how busy is a taxi?", "Occupancy, %"),
    ):
        real = factor * night.drivers_mean(column)
        everything = np.r_[factor * night.table("evaluation")[column], real, 0]
        limits = (float(np.nanmin(everything)), float(np.nanmax(everything)))
        reference = (np.array([-1.0, len(places)]), np.full(2, real))
        for basis in bases:
            values = factor * _interval_scores(night, basis, column)
            errors = _interval_scores(night, basis, "profit_se")
            lines = [
                Line(s, places, values[s].to_numpy(), errors[s].to_numpy() if factor == 1 else None)
                for s in values.columns[::-1]
            ]
            image = strategy_lines(lines, ticks, reference=reference, limits=limits)
            keys = [*strategy_keys(values.columns), DRIVERS_KEY]
            chart = Chart(image, "Start of the interval", unit, keys)
            panels.append(Panel(f"{BASIS_NAMES[basis]}: {question}", chart))
    text = (
        "Bars on profit span two standard errors each way, and are often smaller than the marker. "
        "The real drivers' line is their mean over the whole period."
    )
    return Group("By interval", text, panels)


def interval_tables(night: ReportedDay, bases: list[str]) -> Group:
    panels = [table(night, basis) for basis in bases for table in (_score_table, _gain_table)]
    return Group("The figures and gains by interval", panels=panels, layout="halves", folded=True)


def _score_table(night: ReportedDay, basis: str) -> Panel:
    def cell(profit: float, error: float, occupancy: float) -> Cell:
        detail = "" if np.isnan(profit) else f"± {number(error)}\n{percent(occupancy)}"
        return Cell(number(profit), detail)

    columns = ("profit_per_hour", "profit_se", "occupancy")
    scores = [_interval_scores(night, basis, column) for column in columns]
    rows = [
        [Cell(interval), *map(cell, *(each.loc[interval] for each in scores))]
        for interval in night.spans
    ]
    return Panel(
        f"{BASIS_NAMES[basis]}: what does each interval pay?",
        table=CellGrid(["From", *(STRATEGY_NAMES[name] for name in scores[0])], rows),
        caption=f"Profit in {night.per_hour}, above its standard error and the occupancy.",
    )


def _gain_table(night: ReportedDay, basis: str) -> Panel:
    profit, error = (_interval_scores(night, basis, c) for c in ("profit_per_hour", "profit_se"))
    others = profit.columns.drop("hourly")

    def cell(interval: str, other: str) -> Cell:
        own, base = profit.loc[interval, ["hourly", other]]
        share = relative_gain(own, base, error.at[interval, other], night.cost_per_hour)
        return Cell(number(own - base, signed=True), share)

    rows = [[Cell(name), *(cell(name, other) for other in others)] for name in night.spans]
    return Panel(
        f"{BASIS_NAMES[basis]}: what does the hourly policy gain?",
        table=CellGrid(["From", *(STRATEGY_NAMES[name] for name in others)], rows),
        caption=f"Its gain over each other strategy, in {night.per_hour}.",
    )
