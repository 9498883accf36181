"""Which files a network comes from, and which reader each needs."""

from pathlib import Path

from taxi_pipeline.config import NetworkSettings
from taxi_pipeline.errors import InputError
from taxi_pipeline.network.reading.csv_folder import csv_files, read_csv_folder
from taxi_pipeline.network.reading.graphml import read_graphml
from taxi_pipeline.network.reading.streets import Streets, build_streets


def street_files(network: NetworkSettings, downloads: Path) -> list[Path]:
    """The files that the network is read from."""
    assert network.path is not None
    if not network.path.exists():
        raise InputError(f"The network {network.path} does not exist.\nCheck network.path.")
    return csv_files(network.path) if network.path.is_dir() else [network.path]


def read_streets(network: NetworkSettings, downloads: Path) -> Streets:
    """The network that taxis drive on."""
    files = street_files(network, downloads)
    raw = read_csv_folder(*files) if len(files) == 2 else read_graphml(files[0])
    return build_streets(raw, network)
