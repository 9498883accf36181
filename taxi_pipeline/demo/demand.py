"""Where the demo's passengers appear and where they want to go, by the hour.

Early on they leave homes for the centre. Later they leave the centre, and use the airport more.
"""

from typing import NamedTuple

import numpy as np

from taxi_pipeline.arrays import Floats
from taxi_pipeline.demo.city import ARRIVALS, GATE, City

# Hails that a taxi meets per hour of cruising, where and when demand is average.
_HAILS_PER_HOUR = 5.8
_HOURS = (0, 5, 6.5, 8, 9.5, 11, 14, 18, 22, 24)
_BUSYNESS = (0.5, 0.55, 0.9, 1.35, 1.05, 0.9, 0.9, 1.3, 0.8, 0.5)
_SHARE_FROM_HOMES = (0.2, 0.97, 0.97, 0.85, 0.3, 0.1, 0.3, 0.2, 0.15, 0.2)
_AIRPORT_SHARE = (0.02, 0.03, 0.02, 0.02, 0.05, 0.08, 0.06, 0.04, 0.03, 0.02)


class Demand(NamedTuple):
    hails_per_s: Floats
    """For a vacant taxi that is driving to each node."""
    appeal: Floats
    """Of each node as a destination, in any unit."""
    airport_share: float
    """Of the trips that start near the airport."""


class LandUse:
    """How many homes and workplaces each node has, relative to the average node."""

    def __init__(self, city: City, rng: np.random.Generator) -> None:
        def districts(count: int, nearest: float, furthest: float, width: float) -> Floats:
            bearings = 2 * np.pi * (np.arange(count) + rng.random(count)) / count
            middles = np.column_stack([np.cos(bearings), np.sin(bearings)])
            middles *= rng.uniform(nearest, furthest, (count, 1))
            squares = ((city.points[:, None] / city.radius_m - middles) ** 2).sum(axis=2)
            return np.asarray(np.exp(-squares / (2 * width**2)).sum(axis=1))

        homes = 0.08 + districts(7, 0.45, 0.8, width=0.13)
        work = 0.05 + districts(1, 0, 0, width=0.2) + 0.4 * districts(2, 0.5, 0.7, width=0.08)
        # Next to a hotel or a station, one corner is far busier than the next.
        corner = rng.lognormal(0, 0.6, len(homes))
        corner[GATE:] = 1e-6
        self._homes, self._work = (use * corner / (use * corner).mean() for use in (homes, work))

    def demand(self, hour: float, busyness: float) -> Demand:
        level, from_homes, airport_share = (
            float(np.interp(hour, _HOURS, by_hour))
            for by_hour in (_BUSYNESS, _SHARE_FROM_HOMES, _AIRPORT_SHARE)
        )
        origins = from_homes * self._homes + (1 - from_homes) * self._work
        appeal = (1 - from_homes) * self._homes + from_homes * self._work
        # Busy places draw rival taxis too, so one taxi's luck grows more slowly than demand.
        hails_per_s = _HAILS_PER_HOUR / 3600 * busyness * level * origins**0.75
        hails_per_s[ARRIVALS] = 0.6 * airport_share
        return Demand(hails_per_s, appeal, airport_share)
