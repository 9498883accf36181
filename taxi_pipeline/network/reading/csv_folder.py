"""A folder of nodes.csv and links.csv."""

import re
from pathlib import Path

import pandas as pd

from taxi_pipeline.errors import InputError
from taxi_pipeline.files import limits
from taxi_pipeline.network.reading import tags
from taxi_pipeline.network.reading.delimited import CellTable, WantedColumns, read_cells
from taxi_pipeline.network.reading.lines import parse_lines
from taxi_pipeline.network.reading.numbers import read_numbers
from taxi_pipeline.network.reading.raw import RawStreets

_NODE_COLUMNS = WantedColumns(
    required={
        "node_id": ("osmid", "node", "id", "节点编号"),
        "lon": ("longitude", "lng", "long", "x", "x_coord", "经度"),
        "lat": ("latitude", "y", "y_coord", "纬度"),
    },
    optional={},
)
_LINK_COLUMNS = WantedColumns(
    required={
        "from_node": ("from_node_id", "from_id", "u", "source", "from", "start_node", "起点"),
        "to_node": ("to_node_id", "to_id", "v", "target", "to", "end_node", "终点"),
    },
    optional={
        "length_m": ("length", "长度"),
        "oneway": ("is_oneway",),
        "highway": ("road_class", "fclass"),
        "speed_kph": ("speed_kmh", "speed"),
        "maxspeed": ("speed_limit", "限速"),
        "junction": (),
        "name": ("street_name", "road_name", "street", "名称"),
        "geometry": ("wkt",),
    },
)
# Only the units that we expect: a row that says "km" or "mph" must not be skipped.
_UNITS = r"[(\[]?(m|met(er|re)s|km/h|kph|°|deg|degrees|id|text|-)[)\]]?"
_TOTALS = ("total", "totals", "grand total", "sum", "合计", "总计")
_BLANKS = ("na", "n/a", "#n/a", "nan", "null", "none", "\\n", "-", "--", "–", "—")


def csv_files(folder: Path) -> list[Path]:
    return [_find(folder, "nodes"), _find(folder, "links", "edges")]


def read_csv_files(nodes_path: Path, links_path: Path) -> RawStreets:
    nodes = read_cells(nodes_path, _NODE_COLUMNS, limits.MAX_NODES)
    links = read_cells(links_path, _LINK_COLUMNS, limits.MAX_LINKS)
    _drop_remarks(nodes, "node_id")
    _drop_remarks(links, "from_node")
    node_id, from_node, to_node = _ids(
        nodes.cells["node_id"], links.cells["from_node"], links.cells["to_node"]
    )
    node_table = {
        "node_id": node_id,
        "lon": read_numbers(nodes, _codes(nodes, "lon")),
        "lat": read_numbers(nodes, _codes(nodes, "lat")),
    }
    link_table = {
        "from_node": from_node,
        "to_node": to_node,
        "direction": _directions(links),
        "length_m": _lengths_m(links),
        "speed_kph": _speeds_kph(links, "speed_kph").fillna(_speeds_kph(links, "maxspeed")),
        "highway": _values(links, "highway"),
        "name": _values(links, "name"),
        "geometry": parse_lines(_values(links, "geometry")),
    }
    return RawStreets(
        nodes_path.parent,
        pd.DataFrame(node_table),
        pd.DataFrame(link_table),
        warnings=nodes.warnings + links.warnings,
    )


def _find(folder: Path, *stems: str) -> Path:
    for stem in stems:
        pattern = re.compile(rf"{stem}\.(csv|tsv|txt)(\.(gz|bz2|xz))?", re.IGNORECASE)
        found = sorted(path for path in folder.iterdir() if pattern.fullmatch(path.name))
        exact = [path for path in found if path.name == f"{stem}.csv"]
        if exact or len(found) == 1:
            return (exact or found)[0]
        if found:
            names = ", ".join(path.name for path in found)
            raise InputError(f"{folder} has several files of {stem}: {names}.\nKeep only one.")
    raise InputError(
        f"The network folder {folder} has no {stems[0]}.csv.\nAdd it, or set network.path to "
        "a GraphML or OpenStreetMap file itself rather than to its folder."
    )


def _drop_remarks(table: CellTable, id_column: str) -> None:
    """Drop what spreadsheets put around the data: a first row of units and a last row of totals."""
    rows = table.cells
    if len(rows) > 1:
        first, last = rows.iloc[0].dropna(), rows.iloc[-1].dropna()
        is_units = first.str.fullmatch(_UNITS, case=False).all()
        is_total = last.get(id_column, "").lower().rstrip(":") in _TOTALS
        table.cells = rows.iloc[int(is_units) : len(rows) - int(is_total)]


def _values(table: CellTable, column: str) -> pd.Series:
    """A column with the usual words for "no value" as nulls. Not for ids: `NA` is a fine id."""
    texts = table.cells.get(column, pd.Series(index=table.cells.index, dtype="str", name=column))
    return texts.mask(texts.str.lower().isin(_BLANKS))


def _codes(table: CellTable, column: str) -> pd.Series:
    """Like `_values`, with full-width digits and odd spaces in their plain forms."""
    texts = _values(table, column)
    return texts if texts.dropna().str.isascii().all() else texts.str.normalize("NFKC")


def _ids(*columns: pd.Series) -> list[pd.Series]:
    """Ids as written, except that whole numbers lose the ".0" that an export as floats adds."""
    if pd.concat(columns).str.fullmatch(r"-?\d+[.,]\d*[1-9]\d*").any():
        return list(columns)
    return [ids.str.replace(r"^(-?\d+)[.,]0{1,2}$", r"\1", regex=True) for ids in columns]


def _lengths_m(links: CellTable) -> pd.Series:
    texts = _codes(links, "length_m").str.replace(r"\s*m$", "", regex=True)
    lengths = read_numbers(links, texts, may_be_thousands=True)
    links.refuse_any(texts[lengths < 0], "is negative", "Correct it, or leave it empty.")
    return lengths


def _speeds_kph(links: CellTable, column: str) -> pd.Series:
    texts = _codes(links, column)
    speeds = tags.each_distinct(texts, tags.speed_kph).astype(float)
    unusable = texts[speeds.isna()].dropna()
    if len(unusable):
        links.warnings.append(
            f"{len(unusable):,} values of {column} in {links.path.name} are not speeds and were "
            f"ignored, such as {unusable.iloc[0]!r} on line {unusable.index[0]}."
        )
    return speeds


def _directions(links: CellTable) -> pd.Series:
    if "oneway" not in links.cells:
        return pd.Series(tags.FORWARD, index=links.cells.index)
    texts = _codes(links, "oneway")
    stated = tags.each_distinct(texts, tags.direction).astype(float)
    links.refuse_any(
        texts[stated.isna()].dropna(),
        "is not a direction",
        "Write 1 or yes for one-way, 0 or no for two-way, and -1 for one-way in reverse.",
    )
    if texts.isna().all():
        links.warnings.append(
            f"The column oneway of {links.path.name} is empty, so links are taken as two-way. "
            "Remove the column if each row is one direction."
        )
    implied = _values(links, "highway").str.lower().isin(tags.ONE_WAY_CLASSES)
    implied |= _values(links, "junction").str.lower().isin(tags.ONE_WAY_JUNCTIONS)
    return stated.fillna(implied.map({True: tags.FORWARD, False: tags.BOTH_WAYS}))
