"""What the terminal shows: results on standard output, progress and warnings on standard error."""

import logging
import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

if TYPE_CHECKING:
    from taxi_pipeline.summary import TextTable

PIPED_WIDTH = 100


class _ToStandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        label = "Warning: " if record.levelno >= logging.WARNING else ""
        print(label + record.getMessage(), file=sys.stderr)


def show_progress(*, verbose: bool) -> None:
    logger = logging.getLogger("taxi_pipeline")
    logger.handlers, logger.propagate = [_ToStandardError()], False
    logger.setLevel(logging.DEBUG if verbose else logging.INFO)
    if not verbose:
        logging.getLogger("distributed").disabled = True


def show_panels(panels: Iterable["TextTable"]) -> None:
    console = Console(width=None if sys.stdout.isatty() else PIPED_WIDTH, highlight=False)
    for panel in panels:
        if not panel.detail:
            console.print(Text(panel.title, "bold"))
            console.print(_table(panel), *[Text(panel.note, "dim")] * bool(panel.note))
            console.print()


def _table(panel: "TextTable") -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    table.show_header = len(panel.rows.columns) > 1
    for name in panel.rows:
        words = name == panel.rows.columns[0] or name == "reason"
        table.add_column(Text(name), justify="left" if words else "right", overflow="fold")
    for row in panel.rows.itertuples(index=False):
        table.add_row(*map(Text, row))
    return table
