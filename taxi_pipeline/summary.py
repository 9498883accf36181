"""A day's results in a few short tables of text, for the terminal and for Prefect's UI."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from taxi_pipeline.storage.day import StoredDay
from taxi_pipeline.strategies import BASELINES, STRATEGIES, in_order

MAX_COLUMNS = 5
NOT_LIKE_FOR_LIKE = (
    "Real drivers are not like for like: their trips off the network count, so do their breaks, "
    "and they compete with each other, while each strategy is scored for one added taxi."
)


class TextTable(NamedTuple):
    name: str
    title: str
    rows: pd.DataFrame
    """Of text. The first column labels the rows."""
    note: str = ""


def quality_panels(day: StoredDay) -> list[TextTable]:
    counts = day.read("quality")
    counts = counts[(counts["count"] > 0) & (counts["stage"] != "flicker")]
    counts = counts.assign(count=counts["count"].map("{:,}".format))
    note = ""
    if "estimate" in day.record:
        seen, days = day.facts("observe"), day.pooled_days
        note = (
            f"The study period has {seen['trips']:,} trips by {seen['vehicles']:,} taxis, "
            f"{seen['trips'] - seen['trips_off_network']:,} of them on the network. "
            f"The estimates pool {', '.join(days)}."
        )
    return [TextTable("quality", f"{day.date}: what became of the day's rows", counts, note)]


def solver_panels(day: StoredDay) -> list[TextTable]:
    currency = day.record["solve"].settings["fare.currency"]
    last = day.read("convergence").drop_duplicates(["strategy", "interval"], keep="last")
    rows = last[["strategy", "interval"]].assign(
        sweeps=last["sweep"].astype(str),
        error_bound=last["error_bound"].map("{:.0e}".format),
        **{f"best {currency}/h": last["profit_per_hour"].map(_money)},
    )
    return [TextTable("solver", f"{day.date}: the solvers", rows)]


def result_panels(day: StoredDay) -> list[TextTable]:
    """The best evidence that the day has comes first."""
    scores, policy_of = day.read("evaluation"), day.policy_of
    unit = f"{day.settings['fare.currency']}/h"
    lead = scores[scores["basis"] == ("held_out" if policy_of else "model")]
    title = f"{day.date}, held out: the policies of {policy_of} on a day that they never saw"
    note = NOT_LIKE_FOR_LIKE
    if not policy_of:
        title = f"{day.date}, in the model only: scored on the data that they were fitted to"
        note = (
            "These figures flatter the policies. Held-out and replay figures need the policy of "
            f"an earlier day of the same kind. {note}"
        )
    by_interval = _grid(lead, "interval", _cell)
    by_interval.loc["real drivers", "all"] = _real_drivers(day.read("observed"))
    if len(by_interval.columns) > MAX_COLUMNS:
        by_interval = by_interval.T
    panels = [
        TextTable("results", title, _labelled(by_interval, f"{unit} (occupancy)"), note),
        TextTable(
            "gains", "Gain over the whole period", _labelled(_gains(lead), f"{unit} more than")
        ),
    ]
    if policy_of:
        by_basis = _grid(scores[scores["interval"] == "all"], "basis", _cell)
        title = "On each kind of evidence, over the whole period"
        panels.append(TextTable("evidence", title, _labelled(by_basis, f"{unit} (occupancy)")))
        panels.append(_crowding(day, unit))
    return panels


def _crowding(day: StoredDay, unit: str) -> TextTable:
    grid = _grid(day.read("crowding"), "followers", lambda row: _money(row["profit_per_hour"]))
    groups, note = day.read("fleet_groups"), ""
    if len(groups) > 1:
        profit = groups["profit_per_hour"]
        note = (
            f"With {groups['followers'].sum()} followers, the fleet plan's {len(groups)} groups "
            f"earn from {profit.min():.1f} to {profit.max():.1f} {unit}."
        )
    title = "Replay with many followers, who compete for the same requests"
    return TextTable("crowding", title, _labelled(grid, f"{unit} each, with followers"), note)


def _gains(scores: pd.DataFrame) -> pd.DataFrame:
    profit = scores[scores["interval"] == "all"].set_index("strategy")["profit_per_hour"]

    def gain(policy: str, other: str) -> str:
        difference = profit[policy] - profit[other]
        # A share of next to nothing, or of a loss, would mislead.
        share = (
            f" ({difference / profit[other]:+.0%})" if profit[other] > abs(difference) / 3 else ""
        )
        return f"{difference:+.1f}{share}"

    policies = [name for name in in_order(profit.index) if STRATEGIES[name].kind == "policy"]
    baselines = [name for name in BASELINES if name in profit.index]
    return pd.DataFrame({other: {p: gain(p, other) for p in policies} for other in baselines})


def _grid(rows: pd.DataFrame, column: str, cell: Callable[[pd.Series], str]) -> pd.DataFrame:
    cells = rows.assign(cell=rows.apply(cell, axis=1))
    grid = cells.pivot(index="strategy", columns=column, values="cell")
    return grid.loc[in_order(grid.index), rows[column].unique()]


def _labelled(grid: pd.DataFrame, corner: str) -> pd.DataFrame:
    return grid.fillna("").rename(columns=str).rename_axis(index=corner, columns=None).reset_index()


def _real_drivers(observed: pd.DataFrame) -> str:
    figures, hours = observed[["profit_per_hour", "occupancy"]], observed["reporting_h"]
    return _cell(figures.mul(hours, axis=0).sum() / (hours.sum() or np.nan))


def _cell(row: pd.Series) -> str:
    money = _money(row["profit_per_hour"])
    return money and f"{money} ({row['occupancy']:.0%})"


def _money(value: float) -> str:
    return "" if np.isnan(value) else f"{value:.1f}"
