"""What the real drivers made, as the terminal and the report show it."""

import numpy as np
import pandas as pd


def knows_duty(observed: pd.DataFrame) -> bool:
    """A day of format 1 knows only the time reporting, breaks included."""
    return bool(observed["on_duty_h"].notna().any())


def real_drivers(observed: pd.DataFrame) -> pd.DataFrame:
    """Each working taxi's `profit_per_hour`, `occupancy` and `hours`: on duty, if that is known."""
    taxis = observed.assign(hours=observed["reporting_h"])
    if knows_duty(observed):
        hired_h = observed["occupancy"].fillna(0) * observed["reporting_h"]
        taxis = observed.assign(
            profit_per_hour=observed["profit_per_duty_hour"],
            occupancy=(hired_h / observed["on_duty_h"]).clip(upper=1),
            hours=observed["on_duty_h"],
        )
    return taxis.loc[taxis["hours"] > 0, ["profit_per_hour", "occupancy", "hours"]].dropna()


def fleet_mean(drivers: pd.DataFrame, column: str) -> float:
    return float(np.average(drivers[column], weights=drivers["hours"])) if len(drivers) else np.nan
