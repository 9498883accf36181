"""What every format is read into, before the model's rules are applied."""

from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

LINK_COLUMNS = {
    "from_node": "str",
    "to_node": "str",
    "direction": "int8",
    "length_m": "float64",
    "speed_kph": "float64",
    "highway": "str",
    "name": "str",
    "geometry": "object",
}


@dataclass
class RawStreets:
    """Nodes and links as the source lists them, in any order and with any repeats."""

    source: Path
    nodes: pd.DataFrame
    """`node_id` as text, `lon` and `lat`."""
    links: pd.DataFrame
    """`LINK_COLUMNS`. Those after `direction` may be null or left out."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.nodes = self.nodes.astype({"node_id": "str", "lon": "float64", "lat": "float64"})
        self.links = self.links.reindex(columns=list(LINK_COLUMNS)).astype(LINK_COLUMNS)
