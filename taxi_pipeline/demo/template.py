"""The demo's config.toml, which is also the template for a real city."""

from taxi_pipeline.demo.city import CLASS_SPEEDS_KPH, City
from taxi_pipeline.demo.feed import TIMEZONE

_TEMPLATE = """\
# A synthetic city. To run on your own, copy this file and change `timezone`, `traces.path` and
# `network.path`: everything else is optional. Paths are relative to this file.
timezone = "{timezone}"

[traces]
# A file, a folder or a glob, of delimited text or Parquet.
path = "traces"
# Usual header names and status values are found unaided; `taxi-pipeline inspect` shows how.
# columns = {{ vehicle_id = "plate", time = "gps_time", lon = "x", lat = "y", occupied = "state" }}
# occupied = [1]
# vacant = [0]
# Pings with these values are dropped without a warning.
neither = [2]

[network]
# A folder with nodes.csv and links.csv, a GraphML file, or an OpenStreetMap extract.
path = "roads"
# Or, instead of `path`, download the streets once:
# place = "San Francisco, California"

# For links that have no speed or limit of their own.
[network.class_speeds_kph]
{class_speeds}

# Zones pool destinations. Without polygons, they are built from the pick-ups.
# [zones]
# path = "zones.geojson"
# id_column = "name"

[period]
start = "05:30"
end = "{end}"
interval_minutes = 120
# How many days of the same kind (weekday or weekend) are pooled, the run's own included.
history_days = {history_days}

[matching]
# How far away a passenger can be matched: 1000 with e-hailing, about 100 for street hails only.
radius_m = {radius_m}

[fare]
currency = "CNY"
base = 14
# Pairs of [from km, price per km].
steps = [[3, 2.5], [15, 3.6]]
# What a minute on the road costs, hired or not.
cost_per_minute = 0.5

[fleet]
# How many taxis will follow the advice. 0 plans for a single taxi only.
followers = {followers}
"""


def config_text(city: City, *, taxis: int, days: int, period_end_s: int, hail: bool) -> str:
    # A very small city lacks some classes, and naming those would draw a warning.
    classes = [name for name in CLASS_SPEEDS_KPH if city.streets["highway"].eq(name).any()]
    return _TEMPLATE.format(
        timezone=TIMEZONE,
        class_speeds="\n".join(f"{name} = {CLASS_SPEEDS_KPH[name]}" for name in classes),
        end=f"{period_end_s // 3600:02}:{period_end_s // 60 % 60:02}",
        radius_m=100 if hail else 1000,
        history_days=min(days, 3),
        followers=min(25, max(1, taxis // 10)),
    )
