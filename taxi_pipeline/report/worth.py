"""Section 1: what each strategy earns, on each kind of evidence."""

import pandas as pd

from taxi_pipeline.report.content import Cell, CellGrid, Group, Headline, PageSection, Panel
from taxi_pipeline.report.crowding import crowding_group
from taxi_pipeline.report.day import ReportedDay
from taxi_pipeline.report.intervals import interval_charts, interval_tables
from taxi_pipeline.report.trend import trend_group
from taxi_pipeline.report.words import (
    BASIS_NAMES,
    STRATEGY_NAMES,
    counted,
    number,
    percent,
    relative_gain,
)
from taxi_pipeline.strategies import BASELINES, BASES, in_order

HOT_SPOTS = ["local_hotspot", "global_hotspot"]
HOW_TO_READ = (
    "± is one standard error of the random draws. It is not the error across days, which is "
    "larger: see the trend over past nights.",
    "Occupancy is hired time over all time. Gains are over the random walk and over the better of "
    "the two hot spots. They have no percentage where the baseline earns little or either loses.",
    "Real drivers are not like for like. Their figures include trips off the network, such as "
    "airport fares; their breaks count as vacant time; their fares are by the tariff on the "
    "distance driven; and they compete with each other, while a strategy is scored for one added "
    "taxi.",
)


def worth_section(night: ReportedDay) -> PageSection:
    bases = [basis for basis in BASIS_NAMES if len(night.scores(basis))]
    if not bases:
        groups = [Group(text="No strategy was scored on this day.")]
    else:
        groups = [
            _whole_period(night, bases),
            Group(items=HOW_TO_READ),
            interval_charts(night, bases),
            interval_tables(night, bases),
        ]
    groups += [crowding_group(night), trend_group(night)]
    return PageSection("worth", "What is the policy worth?", groups)


def headlines(night: ReportedDay) -> list[Headline]:
    cards = []
    for basis, name in BASIS_NAMES.items():
        profit = night.scores(basis)["profit_per_hour"].dropna()
        if "hourly" in profit and len(baselines := profit.filter(BASELINES)):
            best = baselines.idxmax()
            gain = number(profit["hourly"] - profit[best], signed=True)
            detail = f"{gain} against the best baseline, the {STRATEGY_NAMES[best].lower()}"
            label = f"Hourly policy, {name.lower()}"
            cards.append(Headline(label, number(profit["hourly"]), night.per_hour, detail))
    if len(night.drivers):
        mean = number(night.drivers_mean("profit_per_hour"))
        detail = f"{counted(len(night.drivers), 'taxi')}; not like for like"
        cards.append(Headline("Real drivers", mean, night.per_hour, detail))
    return cards


def _whole_period(night: ReportedDay, bases: list[str]) -> Group:
    panels = [
        Panel(
            f"{BASIS_NAMES[basis]}: what does one taxi earn?",
            table=_score_table(night, night.scores(basis)),
            caption=BASES[basis].meaning.format(made=night.policy_of),
        )
        for basis in bases
    ]
    lacking = (
        "There are no held-out or replay figures: they need the policy of an earlier day of the "
        "same kind, for the same network and period. These are the model's own."
    )
    if night.policy_of:
        return Group("Over the whole period", panels=panels)
    return Group("Over the whole period", lacking, panels, "halves")


def _score_table(night: ReportedDay, scores: pd.DataFrame) -> CellGrid:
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
        for row in scores.loc[in_order(scores.index)[::-1]].itertuples()
    ]
    if len(night.drivers):
        profit, occupancy = map(night.drivers_mean, ("profit_per_hour", "occupancy"))
        rows.append([Cell("Real drivers", "not like for like"), number(profit), percent(occupancy)])
    header = [Cell("Strategy"), Cell("Profit", night.per_hour), Cell("Occu\u00adpancy")]
    gains = [Cell("Gain over", STRATEGY_NAMES[name].lower()) for name in baselines]
    return CellGrid([*header, *gains], rows)
