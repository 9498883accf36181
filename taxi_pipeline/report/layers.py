"""What is drawn over the roads. Each layer is on white, and the page multiplies the two."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.path import Path
from scipy.ndimage import gaussian_filter

from taxi_pipeline.arrays import Floats, Ints
from taxi_pipeline.report.basemap import MAP_PIXELS, RASTER_CELLS, Basemap, Frame
from taxi_pipeline.report.colours import INK, SPOT, Scale
from taxi_pipeline.report.content import Pin
from taxi_pipeline.report.images import data_url

# The blur of a density, and the least distance between arrows and between pins, in map sides.
BLUR = 1 / 70
ARROW_GAP = 0.075
PIN_GAP = 0.04
MAX_ARROWS = 60
FLOW_PIXELS = 1100


def density(frame: Frame, points: Floats) -> Floats:
    """Points per km² on the frame's raster, smoothed."""
    east, north = frame.relative(points).T
    counts = np.histogram2d(north, east, RASTER_CELLS, [(0, 1), (0, 1)])[0]
    cell_km2 = (frame.side / 1000 / RASTER_CELLS) ** 2
    return np.asarray(gaussian_filter(counts, BLUR * RASTER_CELLS) / cell_km2)


def raster_layer(frame: Frame, values: Floats, scale: Scale) -> str:
    axes = frame.axes(len(values))
    pixels = np.round(255 * scale.paint(values)).astype(np.uint8)
    axes.figure.figimage(pixels, origin="lower")
    return data_url(axes, exact=True)


def dot_layer(frame: Frame, points: Floats, counts: Floats, colour: str) -> str:
    """Dots whose areas are in proportion to the counts."""
    axes = frame.axes()
    unit = min(3000 / counts.sum(), 250 / counts.max(), 30)
    axes.scatter(points[:, 0], points[:, 1], unit * counts, colour, alpha=0.7, linewidths=0)
    return data_url(axes, exact=False)


def area_layer(
    frame: Frame, shapes: Sequence[Any], values: Floats, scale: Scale, pixels: int = MAP_PIXELS
) -> str:
    axes = frame.axes(pixels)
    areas = PathCollection(
        [_outline(shape) for shape in shapes],
        facecolors=scale.paint(values),
        edgecolors="#666666",
        linewidths=0.25 if len(shapes) < 300 else 0,
    )
    axes.add_collection(areas, autolim=False)
    return data_url(axes, exact=True)


def flow_layer(
    basemap: Basemap, links: Ints, passing: Floats, scale: Scale, spots: Floats, shares: Floats
) -> str:
    """Links drawn wider and darker with their flow, and a disc for each waiting spot."""
    axes = basemap.frame.axes(FLOW_PIXELS)
    classes = np.searchsorted(scale.edges, passing, side="right")
    widths = np.geomspace(0.55, 3.2, len(scale.edges))
    for rank, width in enumerate(widths, start=1):
        basemap.streets.draw(axes, links[classes == rank], scale.colours[rank], width)
    busiest = np.argsort(-passing, kind="stable")[: np.count_nonzero(classes > 1)]
    _arrows(axes, basemap, links[busiest], spots[shares > 0.02])
    areas = 8 + 330 * shares
    axes.scatter(*spots.T, s=areas, c=SPOT, edgecolors="white", linewidths=0.6, zorder=4)
    return data_url(axes, exact=False)


def numbered_pins(frame: Frame, points: Floats) -> list[Pin]:
    """A number beside each point in the frame, on a side where it hides no other."""
    sides = PIN_GAP * frame.side * np.array([(1, 0.5), (-1, 0.5), (1, -0.5), (-1, -0.5), (0, 1.1)])
    taken, pins = list(points), []
    for rank, point in enumerate(points, start=1):
        if frame.holds(point):
            options = (point + sides)[frame.holds(point + 1.5 * sides)]
            room = np.linalg.norm(options[:, None] - np.array(taken), axis=2).min(axis=1)
            taken.append(options[np.argmax(np.minimum(room, PIN_GAP * frame.side))])
            pins.append(frame.pin(str(rank), taken[-1]))
    return pins


def _arrows(axes: Axes, basemap: Basemap, links: Ints, keep_clear: Floats) -> None:
    """Arrowheads on the first of these links that are far enough apart."""
    streets, frame = basemap.streets, basemap.frame
    centres = (streets.xy[streets.tail[links]] + streets.xy[streets.head[links]]) / 2
    free = frame.holds(centres)
    for point in keep_clear:
        free &= np.hypot(*(centres - point).T) > ARROW_GAP * frame.side / 2
    heads: list[Path] = []
    while free.any() and len(heads) < MAX_ARROWS:
        first = int(np.argmax(free))
        free &= np.hypot(*(centres - centres[first]).T) > ARROW_GAP * frame.side
        point, (east, north) = streets.middle(links[first])
        dart = np.array([(1, 0), (-1, 0.8), (-0.5, 0), (-1, -0.8), (1, 0)]) * frame.side / 115
        heads.append(Path(point + dart @ [[east, north], [-north, east]], closed=True))
    arrows = PathCollection(heads, facecolors=INK, edgecolors="white", linewidths=0.4, zorder=3)
    axes.add_collection(arrows, autolim=False)


def _outline(shape: Any) -> Path:
    """A repaired shape may be a collection that holds multipolygons and stray lines."""
    polygons = shapely.orient_polygons(shapely.get_parts(shapely.get_parts(shape)))
    rings = (Path(shapely.get_coordinates(r), closed=True) for r in shapely.get_rings(polygons))
    return Path.make_compound_path(*rings)
