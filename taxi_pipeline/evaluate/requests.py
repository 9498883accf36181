"""A recorded day's trips as requests, each with the nearest recorded taxi that could take it."""

from functools import partial

import numpy as np
import pandas as pd

from taxi_pipeline.arrays import Floats, Ints
from taxi_pipeline.compiled import kernel
from taxi_pipeline.config import Settings
from taxi_pipeline.evaluate.replay import Requests
from taxi_pipeline.fares import fares
from taxi_pipeline.geo import Plane
from taxi_pipeline.period import SECOND
from taxi_pipeline.traces.cleaning import Tracks
from taxi_pipeline.traces.stored import StoredPings, instants, map_tracks
from taxi_pipeline.workers import Workers


def recorded_requests(
    trips: pd.DataFrame,
    pings: StoredPings,
    plane: Plane,
    edges: Ints,
    settings: Settings,
    workers: Workers,
) -> Requests:
    """`trips` are on the network, with `pickup` and `dropoff` as positions of nodes."""
    lead = int(settings.evaluation.request_lead_s * SECOND)
    trips = trips.assign(asked=instants(trips["pickup_time"]) - lead)
    trips = trips[trips["asked"].between(edges[0], edges[-1], inclusive="left")]
    trips = trips.sort_values(["asked", "vehicle_id"])
    asked = trips["asked"].to_numpy(copy=True)
    x, y = np.ascontiguousarray(plane.project(trips["pickup_lon"], trips["pickup_lat"]).T)
    max_age = int(settings.density.max_age_s * SECOND)
    nearest = partial(_nearest_vacant, plane, asked, x, y, max_age)
    return Requests(
        (asked - edges[0]) / SECOND,
        x,
        y,
        np.min(map_tracks(nearest, pings, workers, "Placing recorded taxis"), axis=0),
        trips["pickup"].to_numpy(np.uint32, copy=True),
        trips["dropoff"].to_numpy(np.uint32, copy=True),
        trips["duration_s"].to_numpy(copy=True),
        fares(trips["distance_m"], trips["duration_s"], settings.fare),
    )


def _nearest_vacant(
    plane: Plane, asked: Ints, x: Floats, y: Floats, max_age: int, tracks: Tracks, _: Ints
) -> Floats:
    return _distances(tracks, plane.project(tracks.lon, tracks.lat), asked, x, y, max_age)


@kernel
def _distances(
    tracks: Tracks, xy: Floats, asked: Ints, x: Floats, y: Floats, max_age: int
) -> Floats:
    """A taxi is vacant while its last ping says so and is fresh. It moves evenly between pings."""
    start, time, _, _, occupied = tracks
    nearest_m = np.full(len(asked), np.inf)
    for track in range(len(start) - 1):
        for ping in range(start[track], start[track + 1] - 1):
            gap = time[ping + 1] - time[ping]
            if occupied[ping]:
                continue
            until = time[ping] + min(gap, max_age + 1)
            request = np.searchsorted(asked, time[ping])
            while request < len(asked) and asked[request] < until:
                along = (asked[request] - time[ping]) / gap
                dx = xy[ping, 0] + along * (xy[ping + 1, 0] - xy[ping, 0]) - x[request]
                dy = xy[ping, 1] + along * (xy[ping + 1, 1] - xy[ping, 1]) - y[request]
                nearest_m[request] = min(nearest_m[request], abs(dx) + abs(dy))
                request += 1
    return nearest_m
