"""Who follows the advice on a given day."""

import datetime as dt

from taxi_pipeline.config import Settings


def followers_on(day: dt.date, settings: Settings) -> list[str]:
    """Nobody before `trial.start`, or without a trial. A stage that asks names `TRIAL`."""
    start = settings.trial.start
    return (settings.followers_on_trial or []) if start and start <= day else []
