"""Replay on a street whose nodes are 1 km and 101 s apart. Followers shuttle at its west end."""

import numpy as np
import pytest

from taxi_pipeline.evaluate.plans import policy_plan
from taxi_pipeline.evaluate.replay import ReplayedDay, Requests, replay
from taxi_pipeline.workers import Workers
from tests.support.worlds import street

NETWORK = street(6, 1000)
WESTWARDS = NETWORK.links_between(np.arange(6), np.array([1, 0, 1, 2, 3, 4]))


def takings(*requests, followers=1, radius_m=1000.0, end_s=3600.0):
    """Requests are (time, x, y, rival's distance). Each is 600 s and 20 from node 1 to node 5."""
    same = np.ones(len(requests))
    nodes = (np.full(len(requests), node, np.uint32) for node in (1, 5))
    recorded = Requests(*np.array(requests, float).T.copy(), *nodes, 600 * same, 20 * same)
    radii = np.full((1, 6), radius_m)
    day = ReplayedDay(
        np.array([0, end_s]), NETWORK.roads, NETWORK.xy, radii, np.eye(6)[0], recorded
    )
    plan, groups = policy_plan(NETWORK, WESTWARDS[None, None]), np.zeros(followers, int)
    return replay(day, plan, groups, trajectories=2, seed=0, workers=Workers())[0, :, 0].tolist()


def test_the_follower_is_placed_along_its_link_and_measured_at_right_angles():
    # Halfway along, it is 300 m west and 400 m south of the passenger.
    assert takings((50.5, 800, 400, 701)) == [[20, 600]]
    assert takings((50.5, 800, 400, 699)) == [[0, 0]]


def test_the_radius_is_a_straight_line():
    assert takings((50.5, 800, 400, np.inf), radius_m=501.0) == [[20, 600]]
    assert takings((50.5, 800, 400, np.inf), radius_m=499.0) == [[0, 0]]


def test_it_finishes_its_link_and_drives_to_the_pickup_and_earns_pro_rata():
    # At 150 s it is on the way back to node 0, which it reaches at 202 s; node 1 at 303 s.
    assert takings((150, 1000, 0, np.inf), end_s=603.0) == [pytest.approx([10, 300])]


def test_a_hired_follower_wins_nothing_until_the_dropoff():
    first = (0, 0, 0, np.inf)
    assert takings(first, (700, 5000, 0, np.inf)) == [[20, 600]]
    assert takings(first, (702, 5000, 0, np.inf)) == [[40, 1200]]


def test_a_request_goes_to_one_follower_only():
    request = (10, 100, 0, np.inf)
    assert sorted(takings(request, request, followers=3)) == [[0, 0], [20, 600], [20, 600]]
