"""Part of section 1: what is left for each taxi when many follow the same advice."""

import numpy as np
import pandas as pd

from taxi_pipeline.report.charts import Line, strategy_lines
from taxi_pipeline.report.colours import STYLES, strategy_keys
from taxi_pipeline.report.content import Cell, CellGrid, Chart, Group, Panel
from taxi_pipeline.report.day import ReportedDay
from taxi_pipeline.report.words import STRATEGY_NAMES, counted, number

HEADING = "When many taxis follow it"


def crowding_group(night: ReportedDay) -> Group:
    crowding = night.table("crowding")
    if crowding.empty:
        return Group(HEADING, "There is no crowding curve: it needs an earlier policy to replay.")
    counts = sorted(set(crowding["followers"]))
    strategies = [name for name in STYLES if name in set(crowding["strategy"])]
    profit, error = (
        crowding.pivot(index="followers", columns="strategy", values=column)
        for column in ("profit_per_hour", "profit_se")
    )
    places = np.log(counts)
    lines = [Line(s, places, profit[s].to_numpy(), error[s].to_numpy()) for s in strategies]
    chart = Chart(
        strategy_lines(lines, dict(zip(places.tolist(), map(str, counts), strict=True))),
        "Followers (log scale)",
        f"Profit per follower, {night.per_hour}",
        strategy_keys(strategies[::-1]),
    )
    rows = [
        [Cell(STRATEGY_NAMES[s]), *map(_with_error, profit[s], error[s])] for s in strategies[::-1]
    ]
    panels = [
        Panel("How many taxis can follow one strategy?", chart),
        Panel(
            "What does each follower earn?",
            table=CellGrid(["Followers", *(f"{count:,}" for count in counts)], rows),
            caption=f"{night.per_hour}, ± one standard error of the random draws.",
        ),
        _fleet_groups(night, night.table("fleet_groups")),
    ]
    text = (
        "Replay of the whole period, with followers competing for the same requests. They are "
        "added to the recorded fleet, which does not react: what they win, other drivers lose."
    )
    return Group(HEADING, text, panels, "thirds" if len(counts) <= 4 else "halves")


def _with_error(profit: float, error: float) -> Cell:
    return Cell(number(profit), "" if np.isnan(error) else f"± {number(error)}")


def _fleet_groups(night: ReportedDay, groups: pd.DataFrame) -> Panel:
    question = "Do the fleet policy's groups earn alike?"
    if groups.empty:
        lacking = "No fleet policy was replayed. The setting fleet.followers makes one."
        return Panel(question, caption=lacking)
    if len(groups) == 1:
        return Panel(question, caption="All of its followers are in one group.")
    order, profit, error = (
        groups[column].to_numpy(float) for column in ("group", "profit_per_hour", "profit_se")
    )
    image = strategy_lines([Line("fleet", order, profit, error)], {g: f"{g:.0f}" for g in order})
    chart = Chart(
        image, "Group", f"Profit per follower, {night.per_hour}", strategy_keys(["fleet"])
    )
    caption = (
        f"With all {counted(groups['followers'].sum(), 'follower')} on duty, a group earns from "
        f"{number(profit.min())} to {number(profit.max())} {night.per_hour}. Bars span two "
        "standard errors each way."
    )
    return Panel(question, chart, caption=caption)
