"""Blocks of bytes in any usual encoding, to whole lines of UTF-8."""

import codecs
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from taxi_pipeline.errors import InputError
from taxi_pipeline.traces.reading import limits

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_HIGH_BYTES = re.compile(rb"[\x80-\xff]+")
# In GBK, the number plates of Shandong and Henan happen to be valid UTF-8.
_GBK_PLATE = re.compile(rb"(?<![\w\x80-\xff])(\xc2\xb3|\xd4\xa5)[A-Z]")
_CONTROL_BYTES = bytes([*range(1, 9), *range(14, 26), *range(28, 32)])
_GUESSED_FROM_BYTES = 20_000
LF, CR = 10, 13


class Chunk(NamedTuple):
    data: bytes
    """UTF-8. Every line ends in LF or CRLF."""
    encoding: str
    unended: bool = False
    """Whether the file left the last of these lines without an end."""


def check_encoding(name: str | None) -> None:
    try:
        b"0000".decode(name or "utf-8", errors="replace")
    except (LookupError, UnicodeError):
        raise InputError(
            f'traces.encoding: {name!r} is no encoding.\nUse a name such as "utf-8" or "gbk".'
        ) from None


def known_encoding(head: bytes, setting: str | None) -> str | None:
    """What the file marks or the settings say, if anything."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    if b"\0" in head[:200]:  # UTF-16 shows in the zero byte beside each digit and separator
        even, odd = (head[first:2000:2].count(0) > len(head[:2000]) / 4 for first in (0, 1))
        if even != odd:
            return "utf-16-le" if odd else "utf-16-be"
    name = setting and codecs.lookup(setting).name
    return {"utf-16": "utf-16-le", "utf-32": "utf-32-le", "utf-8-sig": "utf-8"}.get(
        name or "", name
    )


def is_wide(encoding: str | None) -> bool:
    return encoding is not None and encoding.startswith(("utf-16", "utf-32"))


def is_binary(head: bytes) -> bool:
    start = head[:1024]
    return len(start.translate(None, _CONTROL_BYTES)) < 0.97 * len(start)


def count_lines(data: bytes) -> int:
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == LF))


def chunks(blocks: Iterable[bytes], encoding: str | None, where: object) -> Iterator[Chunk]:
    """Without an encoding, each chunk's is guessed: the first accent may come late in a file."""
    if encoding and is_wide(encoding):
        blocks = _narrowed(blocks, encoding)
    rest, latest = b"", encoding
    for block in blocks:
        data = rest + block
        # A CR at the very end may be half of a CRLF.
        end = data.rfind(b"\n") + 1 or data.rstrip(b"\r").rfind(b"\r") + 1
        if len(data) > limits.MAX_LINE_BYTES:
            _check_first_line(data, where)
        rest = data[end:]
        if end:
            chunk = _decoded(data[:end], encoding)
            latest = latest if encoding or chunk.data.isascii() else chunk.encoding
            yield chunk
    if rest := rest.rstrip(b"\0\x1a"):
        # One line, perhaps cut inside a character, is too little to guess from.
        yield _decoded(rest + b"\n", latest)._replace(unended=not rest.endswith(b"\r"))


def _check_first_line(data: bytes, where: object) -> None:
    """Only the first can span blocks, and so be longer than one."""
    if all(data.find(end, 0, limits.MAX_LINE_BYTES + 1) < 0 for end in (b"\n", b"\r")):
        raise line_too_long(where)


def line_too_long(where: object) -> InputError:
    return InputError(
        f"{where} has a line of over {limits.MAX_LINE_BYTES // limits.MB} MB, which no trace has.\n"
        "Export it with one ping a line, or leave it out of traces.path."
    )


def _narrowed(blocks: Iterable[bytes], encoding: str) -> Iterator[bytes]:
    decoder = codecs.getincrementaldecoder(encoding)(errors="replace")
    for block in blocks:
        yield decoder.decode(block).encode()


def _decoded(data: bytes, encoding: str | None) -> Chunk:
    if not data.isascii():
        encoding = encoding or _guess_encoding(data)
        text = data.decode("utf-8" if is_wide(encoding) else encoding, errors="replace")
        data = text.replace("\ufeff", "").encode()
    if b"\r" in data:
        codes = np.frombuffer(data, np.uint8)
        if codes[-1] == CR or ((codes[:-1] == CR) & (codes[1:] != LF)).any():
            data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return Chunk(data, encoding or "utf-8")


def _guess_encoding(data: bytes) -> str:
    first = int(np.argmax(np.frombuffer(data, np.uint8) > 127))
    sample = data[max(first - 1, 0) : first + _GUESSED_FROM_BYTES]
    runs = _HIGH_BYTES.findall(sample)
    if 2 * len(_GBK_PLATE.findall(sample)) > len(runs):
        return "gb18030"
    text = b" ".join(runs).decode(errors="replace")
    broken = sum("\ufffd" in run for run in text.split(" "))
    if broken * 4 < len(runs) or _is_utf8(data):  # a few damaged bytes leave it UTF-8
        return "utf-8"
    # Chinese takes high bytes in pairs, whereas an accent mostly stands alone among letters.
    return "gb18030" if 2 * sum(len(run) == 1 for run in runs) < len(runs) else "cp1252"


def _is_utf8(data: bytes) -> bool:
    return "\ufffd" not in data.decode(errors="replace")
