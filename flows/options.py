"""The options that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import taxi_pipeline

if TYPE_CHECKING:
    from taxi_pipeline.config import Settings

DEFAULT_CONFIG = Path("config.toml")
DATE = "YYYY-MM-DD"
AnyConfig = Annotated[
    Path | None, typer.Option(metavar="FILE", help="The settings.  [default: config.toml]")
]
Output = Annotated[str | None, typer.Option(metavar="FOLDER", help="Overrides `output`.")]


def settings_or_output(config: Path | None, output: str | None) -> "Settings | str":
    """For the commands that only read: an output folder is enough for them."""
    if config is None and (output or not DEFAULT_CONFIG.exists()):
        return output or "out"
    return taxi_pipeline.load_settings(config or DEFAULT_CONFIG, output=output)
