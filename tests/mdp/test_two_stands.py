"""A street with a taxi stand at each end. All passengers go to its middle."""

import numpy as np
import pytest
from scipy.sparse import csr_array

from taxi_pipeline.config import FareSettings, FleetSettings, SolverSettings
from taxi_pipeline.estimate.estimates import Estimates
from taxi_pipeline.evaluate.ledger import score
from taxi_pipeline.evaluate.plans import policy_plan
from taxi_pipeline.evaluate.replay import Requests, Street, replay
from taxi_pipeline.mdp.fleet import plan_fleet
from taxi_pipeline.mdp.hourly import solve_hourly
from taxi_pipeline.workers import Workers
from tests.support.worlds import Case, street

NODES, WEST, MIDDLE, EAST = 22, 0, 10, 21
NETWORK, ROUND_TRIP_S = street(NODES, 200), 440


def plan(west, east, followers, group_size=1):
    demand = np.zeros((1, NODES))
    demand[0, [WEST, EAST]] = west, east
    zone_of = np.digitize(np.arange(NODES), [MIDDLE, MIDDLE + 2])
    od = csr_array(np.array([[0, 1.0, 0]] * 3))
    estimates = Estimates(zone_of, demand, np.zeros((1, NODES)), [od])
    (process,) = Case(NETWORK, estimates, np.full((1, NODES), 300.0), FareSettings()).processes()
    fleet, solver = FleetSettings(followers=followers, group_size=group_size), SolverSettings()
    groups = plan_fleet(
        process, process.matches.chance, solve_hourly(process, solver), fleet, solver
    )
    return np.array([group.links for group in groups])


def go_west(links):
    """For each group and each of the two middle nodes, whether it leads to the western stand."""
    node = np.tile([MIDDLE, MIDDLE + 1], (len(links), 1))
    for _ in range(NODES):
        node = NETWORK.head[np.take_along_axis(links, node, axis=1)]
    return node < MIDDLE


def served(per_hour, taxis):
    """By Erlang's loss formula: a passenger who finds no taxi is lost."""
    load, lost = per_hour * ROUND_TRIP_S / 3600, 1.0
    for taxi in range(1, taxis + 1):
        lost = load * lost / (taxi + load * lost)
    return per_hour * (1 - lost)


@pytest.mark.parametrize(("west", "east"), [(60, 60), (80, 40), (90, 30), (30, 90)])
def test_followers_split_as_the_demand_warrants(west, east):
    taxis = 12 * go_west(plan(west, east, followers=12)).mean()
    assert taxis == pytest.approx(12 * west / (west + east), abs=1)
    by_split = [served(west, count) + served(east, 12 - count) for count in range(13)]
    assert np.interp(taxis, range(13), by_split) > 0.97 * max(by_split)


def test_one_taxi_takes_the_busier_stand():
    assert go_west(plan(20, 2, followers=1)).all()
    assert not go_west(plan(2, 20, followers=1)).any()


def test_the_first_groups_are_the_plan_for_fewer_followers():
    np.testing.assert_array_equal(plan(80, 40, 20, 2)[:4], plan(80, 40, 7, 2))


def test_the_plan_earns_more_in_replay_than_one_policy_for_all():
    rng, hours = np.random.default_rng(0), 5
    pickup = rng.choice([WEST, EAST], 120 * hours, p=[2 / 3, 1 / 3]).astype(np.uint32)
    same = np.ones(len(pickup))
    requests = Requests(
        np.sort(rng.uniform(0, 3600 * hours, len(pickup))),
        *NETWORK.xy[pickup].T.copy(),
        np.inf * same,
        pickup,
        rng.choice([MIDDLE, MIDDLE + 1], len(pickup)).astype(np.uint32),
        210 * same,
        14 * same,
    )
    edges_s, radii = np.array([0, 3600.0 * hours]), np.full((1, NODES), 300.0)
    day = Street(edges_s, NETWORK.roads, NETWORK.xy, radii, np.eye(NODES)[MIDDLE], requests)
    fleet = policy_plan(NETWORK, plan(80, 40, 20)[:, None])

    def fares_per_hour(groups):
        books = replay(day, fleet, groups, trajectories=2, seed=0, workers=Workers())
        return score(books.mean(axis=1), edges_s, 0)[-1, 0]

    assert fares_per_hour(np.arange(20)) > 1.25 * fares_per_hour(np.zeros(20, int))
