"""How a file was understood."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Layout:
    separator: str
    columns: tuple[str, ...]

    def describe(self) -> dict[str, str]:
        return {"separator": repr(self.separator), "columns": ", ".join(self.columns)}

    def settings(self) -> dict[str, Any]:
        return {"columns": list(self.columns)}
