"""See what a source holds, by its first bytes."""

from itertools import chain

from taxi_pipeline.config import TraceSettings
from taxi_pipeline.encoding import is_wide
from taxi_pipeline.errors import InputError
from taxi_pipeline.traces.reading import parquet, text
from taxi_pipeline.traces.reading.columns import NoTraceError
from taxi_pipeline.traces.reading.delimited import Text, open_text
from taxi_pipeline.traces.reading.unpacking import Source

# These may well hold traces, so skipping them would lose pings.
_UNREAD = {
    (257, b"ustar"): ("a tar archive", "Unpack it, and set traces.path to the folder"),
    (0, b"7z\xbc\xaf"): ("a 7-Zip archive", "Unpack it, and set traces.path to the folder"),
    (0, b"Rar!\x1a"): ("a RAR archive", "Unpack it, and set traces.path to the folder"),
    (0, b"\x1f\x8b"): ("packed twice", "Unpack it once"),
    (0, b"PK\x03\x04"): ("packed twice", "Unpack it once"),
    (0, b"\xd0\xcf\x11\xe0"): ("a spreadsheet or a document", "Save it as CSV"),
    (0, b"ARROW1"): ("a Feather file", "Save it as Parquet"),
}


def open_unless_parquet(source: Source, traces: TraceSettings) -> Text | None:
    blocks = source.blocks()
    head = next(blocks, b"")
    if head.startswith(parquet.MARK):
        return None
    for (at, mark), (kind, mend) in _UNREAD.items():
        if head.startswith(mark, at):
            raise InputError(f"{source} is {kind}, which is not read.\n{mend}.")
    encoding = text.known_encoding(head, traces.encoding)
    if not is_wide(encoding) and text.is_binary(head):
        raise NoTraceError("neither text nor Parquet")
    return open_text(source, chain([head], blocks), encoding, traces)
