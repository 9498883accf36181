"""The features in a GeoJSON file, a GeoPackage or a shapefile, as GDAL reads them."""

import json
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

from taxi_pipeline.config import ZoneSettings
from taxi_pipeline.errors import InputError
from taxi_pipeline.files import limits
from taxi_pipeline.files.encoding import decode, guess_encoding
from taxi_pipeline.files.unpacking import read_blocks

_SIDECARS = (".shx", ".dbf", ".prj", ".cpg")
_FORMATS = "Set zones.path to a GeoJSON file, a GeoPackage, a shapefile or a zipped shapefile."
# What pyogrio assumes of a shapefile that states no encoding.
_UNSTATED = "ISO-8859-1"


def zone_files(zones: ZoneSettings) -> list[Path]:
    """The files that the polygons are read from, the main one first."""
    path = zones.path
    if path is None:
        return []
    if not path.exists():
        raise InputError(f"The zones file {path} does not exist.\nCheck zones.path.")
    if path.is_dir():
        path = path / _only_shapefile(path, [file.name for file in path.iterdir()])
    return [path, *_sidecars(path)] if path.suffix.lower() == ".shp" else [path]


def read_features(path: Path) -> Any:
    """The file's one layer of polygons, as a GeoDataFrame."""
    import pyogrio
    from pyogrio.errors import DataLayerError, DataSourceError

    try:
        source = _gdal_source(path)
        with warnings.catch_warnings():
            # GDAL remarks on open rings and the like, which are repaired later.
            warnings.simplefilter("ignore")
            layer = _polygon_layer(path, pyogrio.list_layers(source))
            info = pyogrio.read_info(source, layer=layer)
            limits.check_count(path, info["features"], limits.MAX_POLYGONS, "polygons")
            features = pyogrio.read_dataframe(source, layer=layer, force_2d=True, on_invalid="fix")
    except (DataSourceError, DataLayerError, zipfile.BadZipFile, OSError, UnicodeError) as error:
        cause = re.sub(r"'/vsimem/\S+", "it is", str(error).split(";")[0])
        raise InputError(f"{path} cannot be read as polygons: {cause}\n{_FORMATS}") from error
    if isinstance(source, bytes):
        _check_nothing_lost(path, source, features)
    if info["encoding"] == _UNSTATED:
        for name in features.select_dtypes(["str"]):
            features[name] = _decoded(features[name])
    return features


def no_polygons(path: Path) -> InputError:
    return InputError(f"{path} holds no polygons.\n{_FORMATS}")


def _sidecars(path: Path) -> list[Path]:
    beside = (file for file in path.parent.iterdir() if file.stem == path.stem)
    return sorted(file for file in beside if file.suffix.lower() in _SIDECARS)


def _only_shapefile(container: Path, names: list[str]) -> str:
    # macOS adds a hidden twin of each file.
    found = [name for name in names if name.lower().endswith(".shp") and Path(name).name[0] != "."]
    if len(found) != 1:
        listing = f" ({', '.join(sorted(found))})" if found else ""
        raise InputError(
            f"{container} holds {len(found)} shapefiles{listing}, not one.\n{_FORMATS}"
        )
    return found[0]


def _gdal_source(path: Path) -> str | bytes:
    if re.search(r"\.(geo)?json(\.(gz|bz2|xz))?$", path.name, re.IGNORECASE):
        # GDAL takes UTF-8 only.
        text, _ = decode(b"".join(read_blocks(path, limits.MAX_LAYER_BYTES)))
        if not text.strip():
            raise no_polygons(path)
        return text.encode()
    limits.check_size(path, path.stat().st_size, limits.MAX_LAYER_BYTES)
    if path.suffix.lower() == ".shp":
        _check_shapefile(path)
    if path.suffix.lower() != ".zip":
        return str(path)
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
    limits.check_size(path, sum(member.file_size for member in members), limits.MAX_LAYER_BYTES)
    return f"/vsizip/{path}/{_only_shapefile(path, [member.filename for member in members])}"


def _check_shapefile(path: Path) -> None:
    """GDAL would read the missing end of a shapefile as features without a shape."""
    with path.open("rb") as file:
        stated_size = 2 * int.from_bytes(file.read(28)[24:], "big")
    if path.stat().st_size < stated_size:
        raise InputError(f"{path} is damaged or cut off.\nCopy or download it again.")
    if not any(file.suffix.lower() == ".shx" for file in _sidecars(path)):
        raise InputError(
            f"{path} lacks its {path.stem}.shx.\nCopy the .shx, .dbf and .prj files beside it."
        )


def _polygon_layer(path: Path, layers: Any) -> int:
    """The layer's number, since the name of one read from memory changes with each call."""
    names = [name for name, kind in layers if kind and "Point" not in kind and "Line" not in kind]
    if not names:
        raise no_polygons(path)
    if len(names) > 1:
        raise InputError(
            f"{path} has several layers of polygons: {', '.join(names)}.\n"
            "Export the one with the zones to a file of its own."
        )
    return list(layers[:, 0]).index(names[0])


def _check_nothing_lost(path: Path, geojson: bytes, features: Any) -> None:
    """GDAL passes over a feature or a shape that it cannot parse."""
    try:
        stated = sum(bool(feature["geometry"]) for feature in json.loads(geojson)["features"])
    except (ValueError, LookupError, TypeError):
        return
    if (lost := stated - (~features.geometry.isna()).sum()) > 0:
        raise InputError(
            f"{lost:,} of the {stated:,} shapes in {path} are not valid GeoJSON.\n"
            "Correct their `type` and `coordinates`, or export the zones again."
        )


def _decoded(texts: Any) -> Any:
    """Text that was read byte by byte, in the encoding that it seems to have."""
    distinct = texts.dropna().unique().tolist()
    data = "\n".join(distinct).encode(_UNSTATED)
    if data.isascii():
        return texts
    encoding = guess_encoding(data)
    return texts.map({raw: raw.encode(_UNSTATED).decode(encoding, "replace") for raw in distinct})
