"""Section 1: what each strategy earns, on each kind of evidence."""

import numpy as np
import pandas as pd

from taxi_pipeline.report.charts import Line, strategy_lines
from taxi_pipeline.report.colours import strategy_keys
from taxi_pipeline.report.content import Cell, Chart, Group, Headline, Panel, Section, Table
from taxi_pipeline.report.crowding import crowding_group
from taxi_pipeline.report.night import Night
from taxi_pipeline.report.trend import DRIVERS_KEY, trend_group
from taxi_pipeline.report.words import (
    BASES,
    STRATEGY_NAMES,
    counted,
    number,
    percent,
    relative_gain,
)
from taxi_pipeline.tables import BASELINES, STRATEGIES

HOT_SPOTS = ["local_hotspot", "global_hotspot"]
HOW_TO_READ = (
    "± is one standard error of the random draws. It is not the error across days, which is "
    "larger: see the trend over past nights.",
    "Occupancy is hired time over all time. Gains are over the random walk and over the better of "
    "the two hot spots. They have no percentage where that baseline earns little or loses money.",
    "Real drivers are not like for like. Their figures include trips off the network, such as "
    "airport fares; their breaks count as vacant time; their fares are by the tariff on the "
    "distance driven; and they compete with each other, while a strategy is scored for one added "
    "taxi.",
)


def worth_section(night: Night) -> Section:
    bases = [basis for basis in BASES if len(night.scores(basis))]
    if not bases:
        groups = [Group(text="No strategy was scored on this day.")]
    else:
        groups = [
            _whole_period(night, bases),
            Group(items=HOW_TO_READ),
            _by_interval(night, bases),
            _interval_tables(night, bases),
        ]
    groups += [crowding_group(night), trend_group(night)]
    return Section("worth", "What is the policy worth?", groups)


def headlines(night: Night) -> list[Headline]:
    cards = []
    for basis, name in BASES.items():
        profit = night.scores(basis)["profit_per_hour"].dropna()
        if {"hourly", *BASELINES} <= set(profit.index):
            best = profit[list(BASELINES)].idxmax()
            gain = number(profit["hourly"] - profit[best], signed=True)
            detail = f"{gain} against the best baseline, the {STRATEGY_NAMES[best].lower()}"
            label = f"Hourly policy, {name.lower()}"
            cards.append(Headline(label, number(profit["hourly"]), night.per_hour, detail))
    if len(night.drivers):
        mean = number(night.drivers_mean("profit_per_hour"))
        detail = f"{counted(len(night.drivers), 'taxi')}; not like for like"
        cards.append(Headline("Real drivers", mean, night.per_hour, detail))
    return cards


def _whole_period(night: Night, bases: list[str]) -> Group:
    meanings = {
        "held_out": f"The strategies of {night.policy_of}, simulated on this day's demand alone, "
        "which they never saw.",
        "replay": f"The strategies of {night.policy_of} against this day's recorded requests and "
        "vacant taxis, with no matching formula.",
        "model": "This day's strategies, simulated on the very estimates that they were made "
        "from. That flatters them.",
    }
    panels = [
        Panel(
            f"{BASES[basis]}: what does one taxi earn?",
            table=_score_table(night, night.scores(basis)),
            caption=meanings[basis],
        )
        for basis in bases
    ]
    lacking = (
        "There are no held-out or replay figures: they need the policy of an earlier day of the "
        "same kind, for the same network and period. These are the model's own."
    )
    return Group("Over the whole period", "" if night.policy_of else lacking, panels)


def _score_table(night: Night, scores: pd.DataFrame) -> Table:
    baselines = ("random_walk", scores.loc[HOT_SPOTS, "profit_per_hour"].idxmax())

    def gain(strategy: str, baseline: str) -> Cell:
        if strategy in (baseline, "random_walk") or {strategy, baseline} == set(HOT_SPOTS):
            return Cell("")
        profit = scores.at[strategy, "profit_per_hour"]
        base, error = scores.loc[baseline, ["profit_per_hour", "profit_se"]]
        share = relative_gain(profit, base, error, night.cost_per_hour)
        return Cell(number(profit - base, signed=True), share)

    rows: list[list[str | Cell]] = [
        [
            STRATEGY_NAMES[row.Index],
            Cell(number(row.profit_per_hour), f"± {number(row.profit_se)}"),
            percent(row.occupancy),
            *(gain(row.Index, baseline) for baseline in baselines),
        ]
        for row in scores.reindex(STRATEGIES[::-1]).itertuples()
    ]
    if len(night.drivers):
        profit, occupancy = map(night.drivers_mean, ("profit_per_hour", "occupancy"))
        rows.append([Cell("Real drivers", "not like for like"), number(profit), percent(occupancy)])
    header = [Cell("Strategy"), Cell("Profit", night.per_hour), Cell("Occu\u00adpancy")]
    gains = [Cell("Gain over", STRATEGY_NAMES[name].lower()) for name in baselines]
    return Table([*header, *gains], rows)


def _interval_scores(night: Night, basis: str, column: str) -> pd.DataFrame:
    """Interval × strategy."""
    rows = night.table("evaluation")
    wide = rows[rows["basis"] == basis].pivot(index="interval", columns="strategy", values=column)
    return wide.reindex(index=list(night.intervals), columns=STRATEGIES[::-1])


def _by_interval(night: Night, bases: list[str]) -> Group:
    places = np.arange(len(night.intervals), dtype=float)
    ticks = dict(zip(places.tolist(), night.intervals, strict=True))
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
                for s in STRATEGIES
            ]
            image = strategy_lines(lines, ticks, reference=reference, limits=limits)
            keys = [*strategy_keys(STRATEGIES[::-1]), DRIVERS_KEY]
            chart = Chart(image, "Start of the interval", unit, keys)
            panels.append(Panel(f"{BASES[basis]}: {question}", chart))
    text = (
        "Bars on profit span two standard errors each way, and are often smaller than the marker. "
        "The real drivers' line is their mean over the whole period."
    )
    return Group("By interval", text, panels)


def _interval_tables(night: Night, bases: list[str]) -> Group:
    panels = []
    for basis in bases:
        profit, error, occupancy = (
            _interval_scores(night, basis, column)
            for column in ("profit_per_hour", "profit_se", "occupancy")
        )
        rows = [
            [
                Cell(interval),
                *map(_interval_cell, *(each.loc[interval] for each in (profit, error, occupancy))),
            ]
            for interval in night.intervals
        ]
        table = Table(["From", *(STRATEGY_NAMES[s] for s in profit.columns)], rows)
        caption = f"Profit in {night.per_hour}, above its standard error and the occupancy."
        panels.append(Panel(f"{BASES[basis]}: what does each interval pay?", None, table, caption))
    return Group("The figures by interval", panels=panels, layout="halves", folded=True)


def _interval_cell(profit: float, error: float, occupancy: float) -> Cell:
    detail = "" if np.isnan(profit) else f"± {number(error)}\n{percent(occupancy)}"
    return Cell(number(profit), detail)
