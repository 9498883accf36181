"""The stage `estimate`: the days of history to the network, zones, rates, `od` and `starts`."""

import datetime as dt
import logging
from dataclasses import replace

import numpy as np
import pandas as pd
import shapely

from taxi_pipeline.arrays import Floats
from taxi_pipeline.estimate.estimates import Estimates, od_table, rates_table
from taxi_pipeline.estimate.pooling import (
    PooledPeriods,
    cell_side_m,
    destination_shares,
    pickup_counts,
    pickup_rates,
    search_distances_m,
    start_counts,
    vacant_density,
)
from taxi_pipeline.estimate.speeds import hired_legs, observed_times
from taxi_pipeline.network.graph import Network
from taxi_pipeline.network.zones import Zones, central_nodes, merge_small_zones, zones_from_pickups
from taxi_pipeline.period import interval_names
from taxi_pipeline.stages.run import Run, describe_files
from taxi_pipeline.stages.study import EXTENT, NODES, POSITIONS, Study, on_network, pool_days
from taxi_pipeline.storage.record import Entry

log = logging.getLogger(__name__)

ESTIMATE = (
    *("timezone", "traces", "cleaning", "network", "zones", "period", "density"),
    "matching.market_share",
)


def estimate(run: Run, day: dt.date, history: list[dt.date]) -> bool:
    """Pool `history`, which ends with `day`. Return whether the estimates came out differently."""
    city = run.city
    periods = {str(each): run.record(each)["observe"].facts["digest"] for each in history}
    entry = run.due(day, "estimate", ESTIMATE, periods, city.street_digests, city.zone_digests)
    if entry is None:
        return False
    old = run.record(day).get("estimate")
    with run.doing(day, entry):
        entry.inputs = describe_files([*city.street_files, *city.zone_files])
        entry.facts = {"history": periods, "notes": city.streets.notes}
        _estimate(run, [Study(run, each) for each in history], entry)
        _tell(run, day, entry)
    changed = old is None or old.outputs != entry.outputs
    if changed:
        run.revoke(day, "solve", "evaluate")
    return changed


def estimates_of(
    run: Run, sample: PooledPeriods, network: Network, polygons: Zones | None
) -> tuple[Zones, Estimates]:
    settings, share = run.settings, run.settings.matching.market_share
    zones = run.step("zones", _zones, run, sample, network, polygons)
    return zones, Estimates(
        zones.of_node,
        run.step("rates", pickup_rates, sample, network, share),
        run.step("density", vacant_density, sample, network, settings.density.radius_m, share),
        run.step("destinations", destination_shares, sample, zones.of_node),
    )


def _estimate(run: Run, studies: list[Study], entry: Entry) -> None:
    settings, network, day = run.settings, run.city.network, studies[-1].day
    if settings.network.speeds == "observed":
        network = run.step("link speeds", _with_observed_speeds, run, studies)
    searches = run.step("search distances", _search_distances, studies, network)
    sample = run.step("pool days", pool_days, run, studies, network)
    zones, estimates = estimates_of(run, sample, network, run.city.polygons)
    taxis = run.step("starts", start_counts, sample, network, settings.network.snap_m)
    intervals = interval_names(settings.period)
    tables = {
        **_map_tables(run, network, zones),
        "rates": rates_table(
            network, intervals, estimates.pickups_per_hour, estimates.vacant_per_km2
        ),
        "od": od_table(estimates.od, intervals, zones.ids),
        "starts": pd.DataFrame({"node_id": network.node_ids, "taxis": taxis})[taxis > 0],
    }
    run.write_all(entry, day, tables, text_nodes=network.has_text_ids)
    entry.facts |= {"epsg": network.plane.epsg, "cell_side_m": cell_side_m(searches)}


def _zones(run: Run, sample: PooledPeriods, network: Network, polygons: Zones | None) -> Zones:
    pickups = pickup_counts(sample, network).sum(axis=0)
    zones = polygons or zones_from_pickups(network.xy, pickups, run.settings.zones)
    return merge_small_zones(zones, network.xy, pickups)


def _search_distances(studies: list[Study], network: Network) -> Floats:
    by_day = (search_distances_m(study.trips(*NODES, *POSITIONS), network) for study in studies)
    return np.concatenate(list(by_day))


def _with_observed_speeds(run: Run, studies: list[Study]) -> Network:
    network, legs, trips = run.city.network, [], []
    for study in studies:
        hired = study.trips("dropoff_time", *NODES, *EXTENT)
        legs.append(hired_legs(study.pings, hired, len(studies), run.workers))
        trips.append(on_network(hired, network))
    road_class = pd.factorize(run.city.streets.links["highway"], use_na_sentinel=False)[0]
    time_s = observed_times(
        network, road_class, np.concatenate(legs), pd.concat(trips), run.workers
    )
    return replace(network, time_s=time_s)


def _map_tables(run: Run, network: Network, zones: Zones) -> dict[str, pd.DataFrame]:
    streets, polygons, ids = run.city.streets, run.city.polygons, network.node_ids
    return {
        "nodes": streets.nodes.assign(
            x_m=network.xy[:, 0],
            y_m=network.xy[:, 1],
            zone_id=zones.ids[zones.of_node],
            polygon_id=polygons.ids[polygons.of_node] if polygons else None,
            geometry=shapely.points(streets.nodes[["lon", "lat"]].to_numpy()),
        ),
        "links": streets.links.assign(
            from_node=ids[network.tail], to_node=ids[network.head], travel_time_s=network.time_s
        ),
        "zones": pd.DataFrame(
            {
                "zone_id": zones.ids,
                "area_km2": shapely.area(zones.shapes) / 1e6,
                "central_node": ids[central_nodes(zones.of_node, network.xy)],
                "geometry": shapely.make_valid(network.plane.unproject_shapes(zones.shapes)),
            }
        ),
    }


def _tell(run: Run, day: dt.date, entry: Entry) -> None:
    for note in run.city.streets.notes:
        log.info("%s", note)
    for warning in run.city.streets.warnings:
        entry.warn(warning)
    seen = run.record(day)["observe"].facts
    if off := seen["trips_off_network"]:
        entry.warn(
            f"{day}: {off:,} of the period's {seen['trips']:,} trips ({off / seen['trips']:.0%}), "
            f"with {seen['share_of_fares_off_network']:.0%} of its fares, have an end off the "
            "network. The model leaves them out."
        )
    if silent := [name for name, pings in seen["pings"].items() if not pings]:
        entry.warn(f"{day} has no pings in the intervals from {', '.join(silent)}.")
