"""Scripted mornings on the street of `Project.write_street`, and what must hold of any night."""

import datetime as dt
import json

import numpy as np
import shapely

from tests.support import cities
from tests.support.cities import ORIGIN, PLANE, degrees

RANK_X = 5000
_X = np.arange(-5000, 40_000, 250)
_DEGREES = PLANE.unproject(np.column_stack([_X, 0.0 * _X]) + ORIGIN).T


class Taxi(cities.Taxi):
    """Looks its positions up, as projecting each of a long script's pings takes seconds."""

    def go(self, x, minutes, occupied=0):
        along = np.linspace(self.x, x, round(2 * minutes), endpoint=False)
        for position in zip(*(np.interp(along, _X, axis) for axis in _DEGREES), strict=True):
            self.rows.append((self.name, str(self.now), *position, occupied))
            self.now += dt.timedelta(seconds=30)
        self.x = x
        return self


def street_taxis(day, count=3, start="05:10", rounds=7):
    """Each takes a fare 3 km east from the street's west end, and cruises back, every 24 min."""
    taxis = [Taxi(f"S{k}", f"{day} {start}", 500 * k).wait(1 + 7 * k) for k in range(count)]
    for k, taxi in enumerate(taxis):
        for _ in range(rounds):
            taxi.carry(3000 + 500 * k, 10).go(500 * k, 14)
        taxi.wait(1)
    return taxis


def rank_taxis(day, count=3, x=RANK_X, rounds=5):
    """In turn, each queues for 20 min, takes a fare 2 km west in 5 and is back in 5 more."""
    taxis = [Taxi(f"R{k}", f"{day} 05:00", x).vanish(30 * k / count) for k in range(count)]
    for taxi in taxis:
        for _ in range(rounds):
            taxi.wait(20).carry(x - 2000, 5).go(x, 5)
        taxi.wait(1)
    return taxis


def draw_ranks(project, **x_by_name):
    """A square of 200 m around each."""
    features = [
        {
            "type": "Feature",
            "properties": {"name": name},
            "geometry": shapely.box(
                *degrees(x - 100, -100), *degrees(x + 100, 100)
            ).__geo_interface__,
        }
        for name, x in x_by_name.items()
    ]
    collection = {"type": "FeatureCollection", "features": features}
    (project.folder / "ranks.geojson").write_text(json.dumps(collection))
    return project.set(ranks__path="ranks.geojson", ranks__id_column="name")


def assert_sound(project, day, *, judged=True):
    """Moves are on the map, figures are numbers, and no follower takes more than a ride pays."""
    links = project.table("links", day)
    moves = {*zip(links["from_node"], links["to_node"], strict=True)}
    for name in ("policy", "fleet_policy", "street_policy"):
        rows = project.table(name, day)
        driven = rows[rows["node_id"] != rows["next_node"]]
        assert {*zip(driven["node_id"], driven["next_node"], strict=True)} <= moves
        assert rows["match_chance"].between(0, 1).all()
    assert np.isfinite(project.table("policy", day)["value"]).all()
    assert np.isfinite(project.table("prospects", day).filter(like="per_hour")).all(axis=None)
    assert (project.table("promises", day)["profit_per_hour"] < 200).all()
    assert (project.table("habits", day)["vacant_h"] < 100).all()

    crowding, verdict = project.table("crowding", day), project.table("verdict", day)
    assert len(crowding) == len(verdict)
    assert bool(len(verdict)) == judged
    assert (crowding[["profit_per_hour", "record_per_hour"]] < 200).all(axis=None)
    assert crowding["occupancy"].between(0, 1).all()
    assert np.isfinite(verdict[["drivers_per_hour", "gain_per_hour"]]).all(axis=None)
