"""See what a source holds, by its first bytes."""

from itertools import chain

from taxi_pipeline.config import TraceSettings
from taxi_pipeline.errors import InputError
from taxi_pipeline.files import kinds
from taxi_pipeline.files.encoding import is_binary, is_wide, known_encoding
from taxi_pipeline.files.unpacking import Source
from taxi_pipeline.traces.reading.formats import parquet
from taxi_pipeline.traces.reading.text.batches import TextLines, open_text
from taxi_pipeline.traces.reading.values.columns import NoTraceError


def open_unless_parquet(source: Source, traces: TraceSettings) -> TextLines | None:
    blocks = source.blocks()
    head = next(blocks, b"")
    if head.startswith(parquet.MARK):
        return None
    if (kind := kinds.kind_of(head)) not in (None, kinds.JSON, kinds.XML):
        inside = " inside an archive" * bool(source.member)
        raise InputError(f"{source} is {kind}{inside}, which is not read.\nSave it as CSV.")
    encoding = known_encoding(head, traces.encoding)
    if not is_wide(encoding) and is_binary(head):
        raise NoTraceError("neither text nor Parquet")
    return open_text(source, chain([head], blocks), encoding, traces)
