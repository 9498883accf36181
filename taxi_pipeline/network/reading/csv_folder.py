"""A folder of nodes.csv and links.csv."""

from pathlib import Path

import pandas as pd

from taxi_pipeline.network.reading import tags
from taxi_pipeline.network.reading.raw import RawStreets


def csv_files(folder: Path) -> list[Path]:
    return [folder / "nodes.csv", folder / "links.csv"]


def read_csv_folder(nodes_path: Path, links_path: Path) -> RawStreets:
    links = pd.read_csv(links_path, dtype="str")
    oneway = links.get("oneway")
    links["direction"] = 1 if oneway is None else tags.each_distinct(oneway, tags.direction)
    return RawStreets(nodes_path.parent, pd.read_csv(nodes_path, dtype="str"), links)
