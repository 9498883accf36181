"""Zone polygons from GeoJSON, GeoPackage or a shapefile."""

import difflib
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from taxi_pipeline.config import ZoneSettings
from taxi_pipeline.errors import InputError
from taxi_pipeline.geo import WGS84
from taxi_pipeline.network.reading import limits

_SIDECARS = (".shx", ".dbf", ".prj", ".cpg")
_FORMATS = "Set zones.path to a GeoJSON file, a GeoPackage, a shapefile or a zipped shapefile."


def zone_files(zones: ZoneSettings) -> list[Path]:
    """The files that the polygons are read from, the main one first."""
    path = zones.path
    if path is None:
        return []
    if not path.exists():
        raise InputError(f"The zones file {path} does not exist.\nCheck zones.path.")
    if path.is_dir():
        path = path / _only_shapefile(path, [file.name for file in path.iterdir()])
    if path.suffix.lower() != ".shp":
        return [path]
    beside = (file for file in path.parent.iterdir() if file.stem == path.stem)
    return [path, *sorted(file for file in beside if file.suffix.lower() in _SIDECARS)]


def read_polygons(zones: ZoneSettings) -> pd.DataFrame:
    """One valid shape in WGS 84 per `zone_id`, sorted by id. Overlaps and gaps stay."""
    files = zone_files(zones)
    if not files:
        return pd.DataFrame({"zone_id": pd.Series(dtype="str"), "geometry": []})
    path = files[0]
    features = _read_features(path)
    shapes = _areas(_in_degrees(path, features))
    has_area = shapely.area(shapes) > 0
    if not has_area.any():
        raise InputError(f"{path} holds no polygons.\n{_FORMATS}")
    ids = _zone_ids(path, features[has_area], zones.id_column)
    by_id = pd.Series(shapes[has_area], index=ids.to_numpy()).groupby(level=0)
    united = by_id.agg(lambda parts: parts.iloc[0] if len(parts) == 1 else shapely.union_all(parts))
    return pd.DataFrame({"zone_id": united.index.astype("str"), "geometry": united.to_numpy()})


def _only_shapefile(container: Path, names: list[str]) -> str:
    # macOS adds a hidden twin of each file.
    found = [name for name in names if name.lower().endswith(".shp") and Path(name).name[0] != "."]
    if len(found) != 1:
        listing = f" ({', '.join(sorted(found))})" if found else ""
        raise InputError(
            f"{container} holds {len(found)} shapefiles{listing}, not one.\n{_FORMATS}"
        )
    return found[0]


def _gdal_path(path: Path) -> str:
    limits.check_size(path, path.stat().st_size, limits.MAX_ZONE_BYTES)
    if path.suffix.lower() != ".zip":
        return str(path)
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
    limits.check_size(path, sum(member.file_size for member in members), limits.MAX_ZONE_BYTES)
    return f"/vsizip/{path}/{_only_shapefile(path, [member.filename for member in members])}"


def _read_features(path: Path) -> Any:
    import pyogrio
    from pyogrio.errors import DataLayerError, DataSourceError

    try:
        source = _gdal_path(path)
        with warnings.catch_warnings():
            # GDAL remarks on open rings and the like, which are repaired below.
            warnings.simplefilter("ignore")
            layer = _polygon_layer(path, pyogrio.list_layers(source))
            count = pyogrio.read_info(source, layer=layer)["features"]
            limits.check_count(path, count, limits.MAX_POLYGONS, "polygons")
            return pyogrio.read_dataframe(source, layer=layer, force_2d=True, on_invalid="fix")
    except (DataSourceError, DataLayerError, zipfile.BadZipFile, OSError, UnicodeError) as error:
        cause = str(error).split(";")[0]
        raise InputError(f"{path} cannot be read as polygons: {cause}\n{_FORMATS}") from error


def _polygon_layer(path: Path, layers: Any) -> str:
    names = [name for name, kind in layers if kind and "Point" not in kind and "Line" not in kind]
    if not names:
        raise InputError(f"{path} holds no polygons.\n{_FORMATS}")
    if len(names) > 1:
        raise InputError(
            f"{path} has several layers of polygons: {', '.join(names)}.\n"
            "Export the one with the zones to a file of its own."
        )
    return str(names[0])


def _in_degrees(path: Path, features: Any) -> Any:
    shapes = features.geometry if features.crs is None else features.geometry.to_crs(WGS84)
    points = shapely.get_coordinates(shapes.to_numpy())
    if (np.abs(points) <= (180.001, 90.001)).all():
        return shapes.to_numpy()
    if (np.abs(points) <= (90, 180)).all():
        raise InputError(
            f"{path} seems to have longitude and latitude swapped.\n"
            "Export it again with the longitude first."
        )
    raise InputError(
        f"{path} is not in degrees, and does not state its true coordinate system.\n"
        "Put a shapefile's .prj file beside it, or export the zones in WGS 84."
    )


def _areas(shapes: Any) -> Any:
    """The valid polygonal part of each shape, or None where there is none."""
    shapes = shapely.make_valid(shapes, method="structure", keep_collapsed=False)
    for row in np.flatnonzero(
        shapely.get_type_id(shapes) == shapely.GeometryType.GEOMETRYCOLLECTION
    ):
        parts = shapely.get_parts(shapes[row])
        shapes[row] = shapely.union_all(parts[shapely.area(parts) > 0])
    return shapes


def _zone_ids(path: Path, features: Any, id_column: str | None) -> pd.Series:
    if id_column is None:
        return pd.Series(features.index + 1).astype("str")
    columns = [name for name in features.columns if name != features.geometry.name]
    alike = [name for name in columns if name.strip().lower() == id_column.strip().lower()]
    if not alike:
        near = difflib.get_close_matches(id_column, columns, n=1)
        raise InputError(
            f"{path} has no column {id_column!r}; it has {', '.join(columns) or 'none'}.\n"
            + (f'Set zones.id_column = "{near[0]}".' if near else "Check zones.id_column.")
        )
    values = features[id_column if id_column in alike else alike[0]]
    ids = values.map(_as_id, na_action="ignore").astype("str")
    unnamed = ids.isna() | (ids == "")
    if unnamed.any():
        raise InputError(
            f"{unnamed.sum():,} polygons of {path} have no value in {id_column!r}.\n"
            "Fill them in, or remove zones.id_column to have the polygons numbered."
        )
    return ids


def _as_id(value: object) -> str:
    return str(int(value) if isinstance(value, float) and value.is_integer() else value).strip()
