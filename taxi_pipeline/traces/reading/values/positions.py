"""Coordinates in any unit and system, to degrees of WGS 84."""

import re
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pyproj

from taxi_pipeline.arrays import Flags, Floats, Ints
from taxi_pipeline.errors import InputError
from taxi_pipeline.traces.reading.values import china

_OFF_THE_GLOBE = 999.0
_CHINESE = {"gcj02": china.from_gcj02, "bd09": china.from_bd09, "bd09ll": china.from_bd09}


class System(NamedTuple):
    to_wgs84: Callable[[Floats, Floats], china.Pair] | None
    in_degrees: bool = True


class Positions(NamedTuple):
    lon: Floats
    lat: Floats
    signs: dict[str, Flags]
    """The rows that are `millionths`, `like_utm`, `swapped`, `off_globe` or `not_projected`."""


@lru_cache
def system_of(crs: str) -> System:
    name = re.sub(r"[\W_]", "", crs.casefold())
    if name in ("epsg4326", "4326", "wgs84"):
        return System(None)
    if name in _CHINESE:
        return System(_CHINESE[name])
    try:
        system = pyproj.CRS.from_user_input(crs)
        if not (system.is_geographic or system.is_projected):
            raise pyproj.exceptions.CRSError(crs)
        transformer = pyproj.Transformer.from_crs(system, 4326, always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(
            f"traces.crs: {crs!r} is no known system of map coordinates.\n"
            'Use an EPSG code such as "EPSG:32651", or "GCJ-02" or "BD-09".'
        ) from None
    return System(transformer.transform, system.is_geographic)


def to_degrees(x: Floats, y: Floats, part: Ints, crs: str) -> Positions:
    """The unit is decided for each `part`, by most of its rows. (0, 0) stays as it is."""
    system, signs = system_of(crs), {}
    if system.in_degrees and (outside := _off_globe(x, y)).any():
        whole = outside & (x == np.rint(x)) & (y == np.rint(y)) & (np.abs(x) + np.abs(y) > 1e5)
        voters = (np.abs(x) > 0) | (np.abs(y) > 0)
        scaled = (2 * np.bincount(part, whole) > np.bincount(part, voters))[part]
        if scaled.any():
            x, y = np.where(scaled, x / 1e6, x), np.where(scaled, y / 1e6, y)
            signs["millionths"] = scaled
            signs["like_utm"] = scaled & (x > 0.16) & (x < 0.84) & (y > 0) & (y < 10)
        outside = _off_globe(x, y)
        signs["swapped"] = outside & ~_off_globe(y, x)
        signs["off_globe"] = outside & ~signs["swapped"]
    if system.to_wgs84 is None:
        return Positions(x, y, signs)
    with np.errstate(all="ignore"):
        lon, lat = system.to_wgs84(x, y)
    unset, lost = (x == 0) & (y == 0), ~(np.isfinite(lon) & np.isfinite(lat))
    if not system.in_degrees:
        signs = {"off_globe": lost, "not_projected": (np.abs(x) + np.abs(y) < 270) & ~unset}
    lon, lat = (np.where(unset, 0, np.where(lost, _OFF_THE_GLOBE, axis)) for axis in (lon, lat))
    return Positions(lon, lat, signs)


def _off_globe(lon: Floats, lat: Floats) -> Flags:
    return (np.abs(lon) > 180) | (np.abs(lat) > 90)
