"""What the terminal shows: results on standard output, progress and warnings on standard error."""

import logging
import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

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
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        for name in panel.rows:
            words = name == panel.rows.columns[0] or name == "reason"
            table.add_column(Text(name), justify="left" if words else "right", overflow="fold")
        for row in panel.rows.itertuples(index=False):
            table.add_row(*map(Text, row))
        console.print(Text(panel.title, "bold"), table, *[Text(panel.note)] * bool(panel.note))
        console.print()


def show_inspection(found: dict[str, Any]) -> None:
    days, extent = found["days"], found["extent"]
    busiest = sorted(sorted(days, key=lambda day: -days[day]["pings"])[:10])
    facts = [
        *(
            (f"Read as ({_files(layout['files'])})", f"{name}: {value}")
            for layout in found["layouts"][:3]
            for name, value in layout.items()
            if name != "files"
        ),
        ("Rows", f"{found['rows']:,} in {_files(found['files'])}"),
        ("Pings kept", f"{found['pings']:,}"),
        *(("Pings dropped", f"{n:,} {why}") for why, n in found["dropped"]["pings"].items()),
        *(("Unparsed", "{file}, line {line}: {reason}".format(**row)) for row in found["rejects"]),
        ("Vehicles", f"{found['vehicles']:,}"),
        ("Ping gap", f"{found['median_gap_s']} s (median)"),
        (
            "Extent",
            extent and "longitude {0:.4f} to {2:.4f}, latitude {1:.4f} to {3:.4f}".format(*extent),
        ),
        ("Occupied", extent and f"{found['share_occupied']:.0%} of pings"),
        ("Trips kept", f"{found['trips']:,}"),
        *(("Trips dropped", f"{n:,} {why}") for why, n in found["dropped"]["trips"].items()),
        *(("Days", "{}: {pings:,} pings, {trips:,} trips".format(d, **days[d])) for d in busiest),
        ("Days", len(days) > len(busiest) and f"and {len(days) - len(busiest):,} more"),
        ("Default date", found["default_date"] or "none: no ping lies in the study period"),
    ]
    facts = [(label, text) for label, text in facts if text]
    width = max(len(label) for label, _ in facts) + 2
    for (label, text), (above, _) in zip(facts, [("", ""), *facts], strict=False):
        print(f"{label * (label != above):<{width}}{text}")
    print(f"\n# For your config.toml\n{found['settings']}")


def _files(count: int) -> str:
    return "1 file" if count == 1 else f"{count:,} files"
