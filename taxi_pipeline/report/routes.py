"""Section 2: each interval's policy as a flow, its waiting spots, and the value of a place."""

import math

import numpy as np
import pandas as pd

from taxi_pipeline.arrays import Floats, Ints
from taxi_pipeline.report.basemap import Basemap
from taxi_pipeline.report.colours import (
    INK,
    SPOT,
    ratio_scale,
    two_sided_scale,
)
from taxi_pipeline.report.content import Cell, CellGrid, Group, Key, Map, PageSection, Panel
from taxi_pipeline.report.day import ReportedDay
from taxi_pipeline.report.flow import Flow, dropoff_shares, follow_policy
from taxi_pipeline.report.layers import NUMBERED_SPOTS, flow_layer, numbered_pins, raster_layer
from taxi_pipeline.report.words import STRATEGY_NAMES, counted, number, share_of

DRAWN_SPOTS = 200
# These keep the page's size and time bounded, however finely the period is cut.
MAX_INTERVALS = 24
MAX_INTERVALS_OF_BOTH = 6
MAX_UNFOLDED = 3
FLOW_KEYS = (
    Key("●", SPOT, "Waiting spot, larger as more head for it"),
    Key("➤", INK, "Direction"),
)
INTRODUCTION = (
    "The policy is followed from where passengers get out, and a taxi leaves the flow when it is "
    "matched. Every route ends in a loop, its waiting spot. This is advice for one taxi: section 1 "
    "shows what happens when many take it."
)


def routes_section(night: ReportedDay, basemap: Basemap) -> PageSection:
    question = "Where should taxis go?"
    if night.table("policy").empty:
        return PageSection("routes", question, [Group(text="This day has no policy.")])
    with_trips = set(night.table("od")["interval"].unique())
    busy = [name for name in night.spans if name in with_trips]
    drawn = busy[:: math.ceil(len(busy) / MAX_INTERVALS) or 1]
    strategies = ["hourly", "discounted"] if len(busy) <= MAX_INTERVALS_OF_BOTH else ["hourly"]
    groups = [Group(text=INTRODUCTION)]
    if idle := ", ".join(name for name in night.spans if name not in with_trips):
        text = f"No pick-ups, so no route is better than another, in the intervals from {idle}."
        groups.append(Group(text=text))
    if len(strategies) == 1:
        text = (
            f"The hourly policy is drawn for {len(drawn)} of the {len(night.spans)} intervals. "
            "The table “policy” holds all of them, and the discounted policy."
        )
        groups.append(Group(text=text))
    origins = {interval: _origins(night, interval) for interval in drawn}
    for strategy in strategies:
        for place, interval in enumerate(drawn):
            heading = f"{STRATEGY_NAMES[strategy]}, {night.spans[interval]}"
            panels = _panels(night, basemap, strategy, interval, origins[interval])
            folded = strategy != "hourly" or place >= MAX_UNFOLDED
            groups.append(Group(heading, panels=panels, layout="feature", folded=folded))
    return PageSection("routes", question, groups)


def _by_node(night: ReportedDay, table: str, **equal_to: str) -> pd.DataFrame:
    rows = night.table(table)
    for column, value in equal_to.items():
        rows = rows[rows[column] == value]
    return rows.set_index("node_id").reindex(night.zone_of.index)


def _origins(night: ReportedDay, interval: str) -> Floats:
    pickups = _by_node(night, "rates", interval=interval)["pickups_per_hour"].to_numpy()
    od = night.table("od")
    return dropoff_shares(night.zone_of, pickups, od[od["interval"] == interval])


def _panels(
    night: ReportedDay, basemap: Basemap, strategy: str, interval: str, origins: Floats
) -> list[Panel]:
    policy = _by_node(night, "policy", strategy=strategy, interval=interval)
    next_node = night.rows_of(policy["next_node"])
    flow = follow_policy(next_node, policy["match_chance"].to_numpy(), origins)
    links = basemap.streets.between(np.arange(len(next_node)), next_node)
    # A loop may be long, so it is marked where most taxis join it.
    entries = [spot.nodes[np.argmax(flow.passing[spot.nodes])] for spot in flow.spots]
    points = night.xy[entries]
    return [
        _flow_panel(basemap, flow, links, points),
        _spots_panel(night, basemap, flow, links, points),
        _value_panel(night, basemap, policy["value"].to_numpy(), origins),
    ]


def _flow_panel(basemap: Basemap, flow: Flow, links: Ints, points: Floats) -> Panel:
    passing = 100 * flow.passing
    scale = ratio_scale(passing.max(), "Blues", 0.42, 1)
    shares = np.array([spot.heading for spot in flow.spots])
    drawn = Map(
        flow_layer(basemap, links, passing, scale, points[:DRAWN_SPOTS], shares[:DRAWN_SPOTS]),
        basemap.roads,
        scale.ramp("% of newly vacant taxis that drive the street"),
        FLOW_KEYS,
        numbered_pins(basemap.frame, points[:NUMBERED_SPOTS]),
    )
    return Panel("Which way do vacant taxis drive?", drawn)


def _spots_panel(
    night: ReportedDay, basemap: Basemap, flow: Flow, links: Ints, points: Floats
) -> Panel:
    rows: list[list[str | Cell]] = []
    for rank, (spot, point) in enumerate(zip(flow.spots[:NUMBERED_SPOTS], points, strict=False), 1):
        loop = basemap.streets.links.iloc[links[spot.nodes]]
        lon, lat = night.plane.unproject(point[None])[0]
        position = f"{lat:.4f}, {lon:.4f}"
        streets = " / ".join(loop["name"].dropna().unique()[:2])
        beyond = "" if basemap.frame.holds(point) else "; off the map"
        where = Cell(f"{rank}. {streets}" if streets else f"Spot {rank}", position + beyond)
        length = f"{number(loop['length_m'].sum(), 0)} m"
        rows.append([where, length, share_of(spot.heading, 1), share_of(spot.arriving, 1)])
    caption = (
        f"Routes end at {counted(len(flow.spots), 'spot')}. Shares are of all newly vacant taxis; "
        f"{share_of(sum(spot.arriving for spot in flow.spots), 1)} reach a spot, and the rest are "
        "matched on the way. Positions are latitude, longitude."
    )
    table = CellGrid(["Spot", "Loop", "Head for it", "Arrive vacant"], rows)
    return Panel("Where do they wait?", table=table, caption=caption)


def _value_panel(night: ReportedDay, basemap: Basemap, values: Floats, origins: Floats) -> Panel:
    question, nearest = "Where is it best to be vacant?", basemap.nearest_node
    relative = values - values @ origins
    low, high = np.quantile(relative[np.unique(nearest[nearest >= 0])], [0.03, 0.995])
    if high - low < night.settings["solver.tolerance"]:
        return Panel(question, caption="Nearly every place on the map has the same value.")
    scale = two_sided_scale(low, high)
    image = raster_layer(np.where(nearest >= 0, relative[nearest], np.nan), scale)
    unit = f"Value, {night.currency} above the average drop-off; uneven steps"
    return Panel(question, Map(image, basemap.roads, scale.ramp(unit)))
