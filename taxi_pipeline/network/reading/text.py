"""A whole file as text, in whichever of the usual encodings it has."""

import codecs
import re
from pathlib import Path

from taxi_pipeline.errors import InputError
from taxi_pipeline.network.reading import limits
from taxi_pipeline.network.reading.unpacking import read_blocks

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Room for a title, and for files that follow each row with an empty line.
_LINES_PER_ROW = 2


def read_text(path: Path, max_rows: int) -> tuple[str, str | None]:
    """The text, and the name of its encoding if that had to be guessed."""
    data = _bounded_bytes(path, max_rows)
    if not _wide_encoding(data) and b"\0" in data.rstrip(b"\0"):
        raise InputError(f"{path} is not a text file.\nSave it as CSV, in UTF-8.")
    return decode(data)


def decode(data: bytes | bytearray) -> tuple[str, str | None]:
    """Like `read_text`, for bytes at hand."""
    encoding = _wide_encoding(data) or "utf-8"
    try:
        text, guess = data.decode(encoding), None
    except UnicodeDecodeError:
        guess = _legacy_encoding(data) if encoding == "utf-8" else encoding
        text = data.decode(guess, errors="replace")
    return text.replace("\ufeff", "").rstrip("\0\x1a"), guess


def _bounded_bytes(path: Path, max_rows: int) -> bytearray:
    data, lines, line_start = bytearray(), 0, 0
    for block in read_blocks(path, limits.MAX_CSV_BYTES):
        if (last_break := max(block.rfind(b"\n"), block.rfind(b"\r"))) >= 0:
            line_start = len(data) + last_break
        data += block
        lines += block.count(b"\n") or block.count(b"\r")
        if len(data) - line_start > limits.MAX_LINE_BYTES:
            raise limits.line_too_long(path)
        limits.check_count(path, lines // _LINES_PER_ROW, max_rows, "rows")
    return data


def _wide_encoding(data: bytes | bytearray) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte beside each digit and separator.
    even, odd = (data[first:2000:2] for first in (0, 1))
    if (odd.count(0) > len(odd) / 2) != (even.count(0) > len(even) / 2):
        return "utf-16-le" if odd.count(0) > even.count(0) else "utf-16-be"
    return None


def _legacy_encoding(data: bytes | bytearray) -> str:
    """Chinese takes high bytes in pairs, whereas an accent mostly stands alone among letters."""
    if data.startswith(codecs.BOM_UTF8):
        return "utf-8"
    runs = [len(run[0]) for run in re.finditer(rb"[\x80-\xff]+", data)]
    return "GB18030" if 2 * runs.count(1) < len(runs) else "Windows-1252"
