"""Settings of a trial on the street."""

import datetime as dt

from taxi_pipeline.config.values import Section


class TrialSettings(Section):
    start: dt.date | None = None
    """The first day on which `fleet.vehicles` followed the advice. Unset: no trial."""
