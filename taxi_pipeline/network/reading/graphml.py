"""GraphML as any version of OSMnx writes it.

`osmnx.load_graphml` holds the whole XML tree and then a graph of dictionaries, and insists on
integer ids. Streaming the few attributes that we use has none of those costs.
"""

import ast
import re
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import shapely
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from taxi_pipeline.errors import InputError
from taxi_pipeline.files import limits
from taxi_pipeline.files.numbers import to_numbers
from taxi_pipeline.geo import WGS84
from taxi_pipeline.network.reading import tags
from taxi_pipeline.network.reading.lines import parse_lines
from taxi_pipeline.network.reading.raw import RawStreets
from taxi_pipeline.network.reading.xml_stream import parse_xml

_ATTRIBUTES = {
    "node": ("id", "x", "y", "lon", "lat"),
    "edge": (
        *("source", "target", "directed", "oneway", "from", "to"),
        *("length", "length_m", "speed_kph", "maxspeed", "highway", "name", "geometry"),
    ),
}


class _Collector:
    """Gathers one row of text per node and per edge."""

    def __init__(self, path: Path) -> None:
        self.graph: dict[str, str] = {}
        self._path = path
        self._rows: dict[str, list[tuple[str | None, ...]]] = {"node": [], "edge": []}
        self._names: dict[str, str] = {}
        self._defaults: dict[str, dict[str, str]] = defaultdict(dict)
        self._key: dict[str, str] = {}
        self._values = self.graph
        self._structure: dict[str, str] = {}

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "data":
            self._key = attributes
        elif tag in self._rows:
            self._structure = attributes
            self._values = self._defaults["all"] | self._defaults[tag]
        elif tag == "key":
            self._key = attributes
            self._names[attributes["id"]] = attributes.get("attr.name", attributes["id"]).lower()
        elif tag == "graph":
            self.graph.update(attributes)

    def end(self, tag: str, text: str) -> None:
        if tag == "data":
            key = self._key["key"]
            self._values[self._names.get(key, key)] = text.strip()
        elif tag in self._rows:
            values = self._values | self._structure
            rows = self._rows[tag]
            rows.append(tuple([values.get(name) or None for name in _ATTRIBUTES[tag]]))
            limit = limits.MAX_NODES if tag == "node" else limits.MAX_LINKS
            limits.check_count(self._path, len(rows), limit, f"{tag}s")
            self._values = self.graph
        elif tag == "default":
            self._defaults[self._key.get("for", "all")][self._names[self._key["id"]]] = text.strip()

    def table(self, tag: str) -> pd.DataFrame:
        return pd.DataFrame(self._rows.pop(tag), columns=_ATTRIBUTES[tag], dtype="str")


def read_graphml(path: Path) -> RawStreets:
    found = _Collector(path)
    parse_xml(path, found)
    nodes, edges = found.table("node"), found.table("edge")

    lon, lat, lines = _numbers(nodes["x"]), _numbers(nodes["y"]), parse_lines(edges["geometry"])
    if to_degrees := _transformer(path, found.graph.get("crs")):
        lon, lat = to_degrees.transform(lon.to_numpy(), lat.to_numpy())
        lines = shapely.transform(lines, to_degrees.transform, interleaved=False)
    if not (np.abs(lat) <= 90).any() and nodes["lat"].notna().any():
        lon, lat = _numbers(nodes["lon"]), _numbers(nodes["lat"])

    lengths = _numbers(edges["length_m"].fillna(edges["length"]))
    speed, limit = (
        tags.each_distinct(edges[name], tags.speed_kph).astype(float)
        for name in ("speed_kph", "maxspeed")
    )
    links = {
        "from_node": edges["source"],
        "to_node": edges["target"],
        "direction": _directions(edges, found.graph.get("edgedefault", "directed")),
        "length_m": lengths.where(lengths >= 0),
        "speed_kph": speed.fillna(limit),
        "highway": edges["highway"],
        "name": edges["name"],
        "geometry": lines,
    }
    places = {"node_id": nodes["id"], "lon": lon, "lat": lat}
    return RawStreets(path, pd.DataFrame(places), pd.DataFrame(links))


def _numbers(texts: pd.Series) -> pd.Series:
    return pd.Series(
        to_numbers(pa.array(texts.to_numpy(object, na_value=None), pa.string())), texts.index
    )


def _transformer(path: Path, crs: str | None) -> Transformer | None:
    """From the graph's system to WGS 84. None if it is that already, or is not stated."""
    if not crs:
        return None
    # Before version 1, OSMnx wrote a dictionary of PROJ parameters or "+init=epsg:4326".
    code = re.search(r"init\W+(epsg:\d+)", crs, re.IGNORECASE)
    try:
        stated = code[1] if code else ast.literal_eval(crs) if crs.startswith("{") else crs
        system = CRS.from_user_input(stated)
        if system.equals(WGS84, ignore_axis_order=True):
            return None
        return Transformer.from_crs(system, WGS84, always_xy=True)
    except (ProjError, ValueError, SyntaxError) as error:
        raise InputError(
            f"{path} states an unknown coordinate system, {crs[:80]!r}.\n"
            "Set the graph's `crs` to a code such as EPSG:4326."
        ) from error


def _directions(edges: pd.DataFrame, edge_default: str) -> pd.Series:
    """A directed edge is one direction, whatever its `oneway`: its twin is listed by itself."""
    directed = edges["directed"].fillna(str(edge_default == "directed")).str.lower() == "true"
    stated = tags.each_distinct(edges["oneway"], tags.direction).astype(float)
    stated = stated.fillna(tags.BOTH_WAYS)
    # An undirected graph forgets the order of an edge's ends, so OSMnx keeps it in `from` and `to`.
    turned = (edges["from"] == edges["target"]) & (edges["to"] == edges["source"])
    return stated.mask(turned, -stated).mask(directed, tags.FORWARD)
