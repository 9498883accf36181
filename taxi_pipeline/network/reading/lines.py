"""The shapes and lengths of links, in WGS 84."""

from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray
from pyproj import Geod

from taxi_pipeline.arrays import Floats

Lines = NDArray[Any]
_EARTH = Geod(ellps="WGS84")


def distances_m(starts: Floats, ends: Floats) -> Floats:
    return np.asarray(_EARTH.inv(starts[:, 0], starts[:, 1], ends[:, 0], ends[:, 1])[2])


def lengths_m(lines: Lines) -> Floats:
    points, line = shapely.get_coordinates(lines, return_index=True)
    segments = np.where(line[1:] == line[:-1], distances_m(points[:-1], points[1:]), 0)
    return np.bincount(line[1:], segments, minlength=len(lines)).astype(float)


def parse_lines(texts: Any) -> Lines:
    """Well-known text as lines. Whatever is not one connected line becomes None."""
    shapes = shapely.from_wkt(texts.to_numpy(dtype=object, na_value=None), on_invalid="ignore")
    in_parts = shapely.get_type_id(shapes) == shapely.GeometryType.MULTILINESTRING
    shapes[in_parts] = shapely.line_merge(shapes[in_parts])
    is_line = shapely.get_type_id(shapes) == shapely.GeometryType.LINESTRING
    shapes[~is_line | shapely.is_empty(shapes)] = None
    return np.asarray(shapely.force_2d(shapes))


def lines_between(starts: Floats, ends: Floats, drawn: Lines) -> Lines:
    """A line from each start to its end: the one drawn, turned round if need be, else straight.

    A drawn line that is nowhere near its nodes, as after projecting only one of the two, is unused.
    """
    lines: Lines = shapely.linestrings(np.stack([starts, ends], axis=1))
    rows = np.flatnonzero(shapely.is_geometry(drawn))
    first, last = (shapely.get_coordinates(shapely.get_point(drawn[rows], at)) for at in (0, -1))
    misfit_as_drawn = distances_m(first, starts[rows]) + distances_m(last, ends[rows])
    misfit_turned = distances_m(last, starts[rows]) + distances_m(first, ends[rows])
    turned = np.where(misfit_turned < misfit_as_drawn, shapely.reverse(drawn[rows]), drawn[rows])
    fits = np.minimum(misfit_as_drawn, misfit_turned) < 500
    lines[rows[fits]] = turned[fits]
    return lines
