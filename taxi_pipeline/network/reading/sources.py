"""Which files a network comes from, and which reader each needs."""

import re
from pathlib import Path

from taxi_pipeline.config import NetworkSettings
from taxi_pipeline.errors import InputError
from taxi_pipeline.files import limits
from taxi_pipeline.files.unpacking import read_blocks
from taxi_pipeline.network.reading.csv_folder import csv_files, read_csv_files
from taxi_pipeline.network.reading.extract import read_pbf_extract, read_xml_extract
from taxi_pipeline.network.reading.graphml import read_graphml
from taxi_pipeline.network.reading.osm import streets_of_extract
from taxi_pipeline.network.reading.place import place_file
from taxi_pipeline.network.reading.raw import RawStreets
from taxi_pipeline.network.reading.streets import Streets, build_streets


def street_files(network: NetworkSettings, downloads: Path) -> list[Path]:
    """The files that the network is read from. A place is fetched into `downloads`, once."""
    if network.path is None:
        return [place_file(network.place or "", downloads)]
    if not network.path.exists():
        raise InputError(f"The network {network.path} does not exist.\nCheck network.path.")
    return csv_files(network.path) if network.path.is_dir() else [network.path]


def read_streets(network: NetworkSettings, downloads: Path) -> Streets:
    """The network that taxis drive on."""
    files = street_files(network, downloads)
    raw = read_csv_files(*files) if len(files) == 2 else _read_file(files[0])
    return build_streets(raw, network)


def _read_file(path: Path) -> RawStreets:
    """The content tells the format, whatever the file is called."""
    start = next(read_blocks(path, limits.MAX_XML_BYTES), b"")
    if b"OSMHeader" in start[:32]:
        return streets_of_extract(read_pbf_extract(path))
    # Without its zero bytes, markup in UTF-16 reads as ASCII.
    root = re.search(rb"<(?:\w{1,20}:)?(graphml|osm)[\s>]", start.replace(b"\0", b""))
    if root is None:
        raise InputError(
            f"{path} is {'neither GraphML nor OpenStreetMap data' if start else 'empty'}.\n"
            "Set network.path to a .graphml, .osm, .osm.bz2 or .osm.pbf file, "
            "or to a folder that holds nodes.csv and links.csv."
        )
    if root[1] == b"graphml":
        return read_graphml(path)
    return streets_of_extract(read_xml_extract(path))
