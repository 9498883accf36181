"""The lead and the record's scales that suit a fleet, from its own days."""

import numpy as np
import pandas as pd

from taxi_pipeline.drivers.duty import QUEUEING, Duty
from taxi_pipeline.drivers.rivals import nearest_rivals
from taxi_pipeline.drivers.searches import Searches
from taxi_pipeline.drivers.yields import Scales, Yields

LEADS_S = (120, 90, 60, 30)
REQUESTS_TO_FIT = 4000
SCALES = [
    Scales(sides_m, weight, lasting=True)
    for sides_m in ((3000, 1000, 400, 150), (6000, 2000, 600))
    for weight in (5, 20, 80)
]


def fit_lead_s(duty: Duty) -> float:
    """The longest lead at which "the nearest taxi gets it" still names the right one half the time.

    That is minutes where passengers call, and seconds where they hail whoever passes.
    """
    for lead_s in LEADS_S[:-1]:
        searches = Searches.of(duty, lead_s)
        every = len(searches.requests) // REQUESTS_TO_FIT + 1
        requests = searches.requests.iloc[::every]
        own_m = abs(requests["x"] - requests["taxi_x"]) + abs(requests["y"] - requests["taxi_y"])
        right = own_m < nearest_rivals(searches, 1, every).distance_m[:, 0]
        if right[requests["rank"] < 0].mean() >= 0.5:
            return lead_s
    return LEADS_S[-1]


def fit_scales(exposure: pd.DataFrame, catches: pd.DataFrame, intervals: int) -> Scales:
    """Those under which the other days best predict the latest `day`, by Poisson likelihood."""
    latest = exposure["day"].max()
    if latest == exposure["day"].min():
        return SCALES[1]
    earlier = [rows[rows["day"] < latest] for rows in (exposure, catches)]
    exposure, catches = (
        rows[(rows["day"] == latest) & (rows["doing"] != QUEUEING)] for rows in (exposure, catches)
    )

    def likelihood(scales: Scales) -> float:
        yields = Yields.of(earlier[0], earlier[1], intervals, scales)
        expected = yields.as_driven(exposure) @ exposure["hours"]
        return float(np.log(np.maximum(yields.as_driven(catches), 1e-9)).sum() - expected)

    return max(SCALES, key=likelihood)
