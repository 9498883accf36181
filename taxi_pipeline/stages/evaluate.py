"""The stage `evaluate`: what each strategy earns in the model, held out, and in replay."""

import datetime as dt
import logging

import numpy as np
import pandas as pd

from taxi_pipeline.arrays import Ints
from taxi_pipeline.errors import InputError
from taxi_pipeline.estimate.pooling import start_counts
from taxi_pipeline.evaluate.baselines import global_hotspot, local_hotspot, random_walk
from taxi_pipeline.evaluate.crowding import FleetPlan, replay_tables
from taxi_pipeline.evaluate.ledger import score_table, weigh
from taxi_pipeline.evaluate.plans import Plan, policy_plan
from taxi_pipeline.evaluate.replay import ReplayedDay
from taxi_pipeline.evaluate.requests import recorded_requests
from taxi_pipeline.evaluate.simulate import simulate
from taxi_pipeline.evaluate.whereabouts import whereabouts
from taxi_pipeline.evaluate.world import Simulation, build_world
from taxi_pipeline.mdp.process import build_processes
from taxi_pipeline.network.zones import zones_without_shapes
from taxi_pipeline.period import SECOND, day_kind, edge_seconds, interval_names
from taxi_pipeline.stages.estimate import ESTIMATE, estimates_of
from taxi_pipeline.stages.model import PROCESS, Model, processes_of, require_current
from taxi_pipeline.stages.observe import PERIOD, observe
from taxi_pipeline.stages.run import Run
from taxi_pipeline.stages.solve import SOLVE
from taxi_pipeline.stages.study import EXTENT, NODES, POSITIONS, Study, on_network, pool_days
from taxi_pipeline.storage.record import Entry
from taxi_pipeline.storage.tables import POLICIES
from taxi_pipeline.workers import Workers

log = logging.getLogger(__name__)

EVALUATE = (*PROCESS, "evaluation", "fleet.followers")
BUSIEST_ZONES = 4
Tables = dict[str, pd.DataFrame]


def evaluate(run: Run, day: dt.date) -> None:
    require_current(run, day, "estimate", ESTIMATE)
    require_current(run, day, "solve", SOLVE)
    observe(run, day)  # a new fare changes what the real drivers made
    earlier = _earlier_policy(run, day)
    made_from = [
        run.record(each)[stage].outputs
        for each in (day, earlier)
        if each is not None
        for stage in ("estimate", "solve")
    ]
    seen = run.record(day)["observe"].facts["digest"]
    if entry := run.due(day, "evaluate", EVALUATE, made_from, seen, earlier):
        with run.doing(day, entry):
            _evaluate(run, day, earlier, entry)


def _earlier_policy(run: Run, day: dt.date) -> dt.date | None:
    period = run.settings.period
    alike = (d for d in run.known_days()[::-1] if day_kind(d, period) == day_kind(day, period))
    return next((other for other in alike if other < day and "solve" in run.record(other)), None)


def _evaluate(run: Run, day: dt.date, earlier: dt.date | None, entry: Entry) -> None:
    model = Model.load(run.store, day, run.record(day))
    parts = [_in_the_model(run, model)]
    entry.facts = {"policy_of": None}
    if earlier is not None:
        made = Model.load(run.store, earlier, run.record(earlier))
        then, now = (run.record(each)["estimate"].settings for each in (earlier, day))
        if made.network.has_layout_of(model.network) and all(then[k] == now[k] for k in PERIOD):
            entry.facts = {"policy_of": str(earlier)}
            parts += _on_an_unseen_day(run, made, model)
        else:
            entry.warn(
                f"{day} has no held-out or replay figures: the policy of {earlier} was made for "
                "another network or period."
            )
    tables = {"crowding": pd.DataFrame(), "fleet_groups": pd.DataFrame()}
    for name in dict.fromkeys(name for part in parts for name in part):
        tables[name] = pd.concat(part[name] for part in parts if name in part)
    run.write_all(entry, day, tables, text_nodes=model.network.has_text_ids)


def _in_the_model(run: Run, model: Model) -> Tables:
    settings, places = run.settings, _places(run, model)
    plans = run.step("strategies", _plans, run, model, run.workers)
    world = build_world(processes_of(run, model, keep=False), edge_seconds(settings.period))
    scores = _simulate(run, "model", model, world, plans, model.taxis)
    return scores | run.step(
        "where taxis go",
        whereabouts,
        *(model.network, world, plans, places, settings.evaluation, run.workers),
    )


def _on_an_unseen_day(run: Run, made: Model, today: Model) -> list[Tables]:
    """Plans and link times come from `made` alone, and all that they meet from today alone."""
    settings, network, study = run.settings, made.network, Study(run, today.day)
    plans = run.step("strategies", _plans, run, made, run.workers)
    sample, radii = pool_days(run, [study], network), today.radii(settings)
    taxis = start_counts(sample, network, settings.network.snap_m)
    polygons = zones_without_shapes(today.nodes["polygon_id"]) if settings.zones.path else None
    _, estimates = estimates_of(run, sample, network, polygons)
    world = build_world(
        run.step(
            "matching and paths",
            build_processes,
            *(network, estimates, radii, settings.fare, run.workers),
        ),
        edge_seconds(settings.period),
    )
    held_out = _simulate(run, "held_out", made, world, plans, taxis)
    del world

    trips = on_network(study.all_trips(*NODES, *POSITIONS, *EXTENT), network)
    requests = run.step(
        "recorded requests",
        recorded_requests,
        *(trips, study.pings, network.plane, study.edges, settings, run.workers),
    )
    edges_s = (study.edges - study.edges[0]) / SECOND
    street = ReplayedDay(edges_s, network.roads, network.xy, radii, taxis / taxis.sum(), requests)
    fleet = _fleet_plan(run, made)
    return [
        held_out,
        run.step("replay", replay_tables, street, plans, fleet, settings, run.workers),
    ]


def _plans(run: Run, model: Model, workers: Workers) -> dict[str, Plan]:
    network, spots = model.network, model.hot_spots
    wander_s = 60 * run.settings.evaluation.wander_minutes
    plans = {
        "random_walk": random_walk(network, len(spots.density)),
        "global_hotspot": global_hotspot(network, spots, workers),
        "local_hotspot": local_hotspot(network, spots, wander_s, workers),
    }
    for strategy in POLICIES:
        policy = run.store.read("policy", model.day, strategy=strategy)
        plans[strategy] = policy_plan(network, model.policy_links(policy))
    return plans


def _fleet_plan(run: Run, model: Model) -> FleetPlan | None:
    planned = run.record(model.day)["solve"].settings
    followers = min(planned["fleet.followers"], run.settings.fleet.followers)
    if not followers:
        return None
    links = model.policy_links(run.store.read("fleet_policy", model.day))
    return FleetPlan(policy_plan(model.network, links), followers, planned["fleet.group_size"])


def _simulate(
    run: Run, basis: str, model: Model, world: Simulation, plans: dict[str, Plan], taxis: Ints
) -> Tables:
    settings, starts = run.settings, np.flatnonzero(taxis)
    intervals = [*interval_names(settings.period), "all"]
    overall, by_start = [], []
    for strategy, plan in plans.items():
        scores = run.step(
            f"simulate {strategy} ({basis})",
            simulate,
            *(world, plan, starts),
            shifts=settings.evaluation.trajectories,
            seed=settings.evaluation.seed,
            cost_per_hour=60 * settings.fare.cost_per_minute,
            workers=run.workers,
            label=f"Simulating {strategy} ({basis})",
        )
        labels = {"basis": basis, "strategy": strategy}
        overall.append(score_table(weigh(scores, taxis[starts]), **labels, interval=intervals))
        node_id = np.repeat(model.network.node_ids[starts], len(intervals))
        by_start.append(
            score_table(scores, **labels, interval=intervals * len(starts), node_id=node_id)
        )
    return {"evaluation": pd.concat(overall), "evaluation_by_start": pd.concat(by_start)}


def _places(run: Run, model: Model) -> dict[str, int]:
    """The node to trace shifts from, for each place."""
    named, snap_m = run.settings.evaluation.places, run.settings.network.snap_m
    places = {name: int(model.network.snap(*point, snap_m)[0]) for name, point in named.items()}
    for name in (name for name in places if places[name] < 0):
        raise InputError(
            f"evaluation.places puts {name!r} at {list(named[name])}, which is off the network.\n"
            "Give [longitude, latitude] of a point near a street."
        )
    if places:
        return places
    spots = model.hot_spots
    taxis = np.bincount(spots.zone_of, model.taxis)
    busiest = [zone for zone in np.argsort(-taxis, kind="stable")[:BUSIEST_ZONES] if taxis[zone]]
    nodes = spots.central_node[busiest].tolist()
    return {f"zone {model.nodes['zone_id'].iloc[node]}": node for node in nodes}
