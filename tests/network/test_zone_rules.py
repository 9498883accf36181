import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from taxi_pipeline.config import ZoneSettings
from taxi_pipeline.network.zones import (
    central_nodes,
    merge_small_zones,
    zones_from_pickups,
    zones_from_polygons,
    zones_without_shapes,
)


def names(zones):
    return zones.ids[zones.of_node].tolist()


def on_a_line(*xs):
    return np.array([(x, 0.0) for x in xs])


def test_a_node_joins_the_smallest_polygon_around_it_or_the_nearest():
    shapes = shapely.box([0, 4, 20], -1, [10, 6, 30], 1)
    zones = zones_from_polygons(on_a_line(1, 5, 14, 16), np.array(["a", "b", "c"]), shapes)
    assert names(zones) == ["a", "b", "a", "c"]


def test_squares_split_while_busy_down_to_the_least_side():
    xy = np.array([(10.0, 10), (3000, 3000), (5000, 10)])
    zones = zones_from_pickups(xy, np.array([21, 1, 20]), ZoneSettings())
    assert np.sqrt(shapely.area(zones.shapes[zones.of_node])).tolist() == [250, 2000, 4000]


@pytest.mark.parametrize(
    ("zones", "pickups", "merged"),
    [
        ("aabcc", [1, 0, 5, 0, 1], "aaccc"),  # one node
        ("aabbc", [1, 0, 0, 0, 1], "aabbb"),  # the smaller goes first, and saves the other
        ("aabbb", [0, 0, 0, 0, 1], "bbbbb"),  # no pick-up
        ("aabbb", [0, 0, 0, 0, 0], "bbbbb"),
    ],
)
def test_merging(zones, pickups, merged):
    xy = on_a_line(0, 1, 7, 8, 9)
    result = merge_small_zones(zones_without_shapes(list(zones)), xy, np.array(pickups))
    assert "".join(names(result)) == merged


@given(st.integers(0, 10**6))
def test_every_merged_zone_has_two_nodes_and_a_pickup_and_covers_its_nodes(seed):
    rng = np.random.default_rng(seed)
    xy, pickups = rng.uniform(0, 9000, (200, 2)), rng.poisson(rng.exponential(2, 200) ** 2)
    zones = merge_small_zones(zones_from_pickups(xy, pickups, ZoneSettings()), xy, pickups)
    assert np.bincount(zones.of_node).min() >= 2
    assert np.bincount(zones.of_node, pickups).min() >= 1
    assert shapely.intersects(zones.shapes[zones.of_node], shapely.points(xy)).all()


def test_the_central_node_is_one_of_the_zones_own():
    assert central_nodes(np.array([0, 1, 0, 0]), on_a_line(0, 4, 2, 10)).tolist() == [2, 1]
