"""The advice itself, in words and as GeoJSON."""

import datetime as dt
from dataclasses import dataclass
from itertools import groupby
from typing import Any, Literal

import numpy as np
import pandas as pd
import shapely

# A shuttle on a link up to this long, or any lap up to the other length, is as good as standing.
MAX_SHUTTLE_M, MAX_STANDING_LAP_M = 1000, 150


@dataclass(frozen=True)
class Stretch:
    """Successive links of one street."""

    street: str | None
    length_m: float
    time_s: float
    chance: float
    """Of having been matched by its end, since the start."""


@dataclass(frozen=True)
class Advice:
    policy_date: dt.date
    interval: str
    group: int | None
    nodes: list[int | str]
    """From the nearest node to the loop, and once around it."""
    route: list[Stretch]
    """Up to the loop."""
    loop: list[Stretch]
    action: Literal["wait here", "circle"]
    """What to do at the end of `route`, which is at `lon` and `lat`."""
    lon: float
    lat: float
    chance: float
    """Of a match along all of `nodes`."""
    expected_s: float | None
    """Until a match, at this interval's demand. None if there may never be one."""
    line: list[tuple[float, float]]

    def __str__(self) -> str:
        policy = "hourly policy" if self.group is None else f"fleet plan, group {self.group},"
        lines = [f"From the {policy} of {self.policy_date}, for the interval from {self.interval}:"]
        lines += [
            f"  {_length(part.length_m):>8} on {part.street or 'an unnamed road'}"
            f" ({part.chance:.0%} have a passenger by its end)"
            for part in self.route
        ]
        streets = ", ".join(dict.fromkeys(part.street for part in self.loop if part.street))
        lap = f" {_length(sum(part.length_m for part in self.loop))}" * (self.action == "circle")
        where = f"{f' on {streets}' * bool(streets)}, at {self.lon:.5f}, {self.lat:.5f}"
        lines.append(f"  {'then ' * bool(self.route)}{self.action}{lap}{where}")
        lines.append(f"Chance of a passenger along this route: {self.chance:.0%}.")
        if self.expected_s is None:
            lines.append("No passenger is in reach there in this interval.")
        else:
            lines.append(f"Expected time to a passenger: {self.expected_s / 60:.1f} min.")
        return "\n".join(lines)

    def geojson(self) -> dict[str, Any]:
        """The route as a line, with all the figures, and the place where it ends as a point."""
        figures = {
            name: [vars(part) for part in value] if name in ("route", "loop") else value
            for name, value in vars(self).items()
            if name not in ("line", "lon", "lat")
        }
        features = [
            ("LineString", self.line, figures | {"policy_date": str(self.policy_date)}),
            ("Point", (self.lon, self.lat), {"action": self.action}),
        ]
        return {
            "type": "FeatureCollection",
            "features": [
                {"type": "Feature", "geometry": {"type": kind, "coordinates": at}, "properties": on}
                for kind, at, on in features
            ],
        }


def describe_route(links: pd.DataFrame, loop_start: int, **labels: Any) -> Advice:
    """`links` are rows of that table with their `match_chance`, in driving order."""
    time_s, length_m = links["travel_time_s"].to_numpy(), links["length_m"].to_numpy()
    misses = 1 - links["match_chance"].to_numpy()
    vacant_after = np.cumprod(misses)
    vacant_before = np.append(1, vacant_after[:-1])
    spent_s = vacant_before * time_s
    caught_per_lap = 1 - misses[loop_start:].prod()
    expected_s = None
    if caught_per_lap > 0:
        expected_s = float(spent_s[:loop_start].sum() + spent_s[loop_start:].sum() / caught_per_lap)

    names = [name if isinstance(name, str) else None for name in links["name"]]

    def stretches(rows: range) -> list[Stretch]:
        runs = ((street, list(run)) for street, run in groupby(rows, names.__getitem__))
        return [
            Stretch(
                street, *map(float, (length_m[k].sum(), time_s[k].sum(), 1 - vacant_after[k[-1]]))
            )
            for street, k in runs
        ]

    lap = length_m[loop_start:]
    waits = (len(lap) == 2 and lap.max() <= MAX_SHUTTLE_M) or lap.sum() <= MAX_STANDING_LAP_M
    lines = links["geometry"].to_numpy()
    lon, lat = shapely.get_coordinates(lines[loop_start])[0].tolist()
    points = map(tuple, shapely.get_coordinates(lines).tolist())
    return Advice(
        **labels,
        nodes=[*links["from_node"].tolist(), *links["to_node"].tolist()[-1:]],
        route=stretches(range(loop_start)),
        loop=stretches(range(loop_start, len(links))),
        action="wait here" if waits else "circle",
        lon=lon,
        lat=lat,
        chance=float(1 - vacant_after[-1]),
        expected_s=expected_s,
        line=[point for point, _ in groupby(points)],
    )


def _length(metres: float) -> str:
    return f"{metres / 1000:.1f} km" if metres >= 1000 else f"{metres:.0f} m"
