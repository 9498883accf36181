"""Blocks of bytes in any usual encoding, to whole lines of UTF-8."""

import codecs
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from taxi_pipeline.encoding import guess_encoding, is_wide, marked_encoding
from taxi_pipeline.errors import InputError
from taxi_pipeline.traces.reading import limits

_CONTROL_BYTES = bytes([*range(1, 9), *range(14, 26), *range(28, 32)])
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
    if marked := marked_encoding(head):
        return marked
    name = setting and codecs.lookup(setting).name
    return {"utf-16": "utf-16-le", "utf-32": "utf-32-le", "utf-8-sig": "utf-8"}.get(
        name or "", name
    )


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
        encoding = encoding or guess_encoding(data)
        text = data.decode("utf-8" if is_wide(encoding) else encoding, errors="replace")
        data = text.replace("\ufeff", "").encode()
    if b"\r" in data:
        codes = np.frombuffer(data, np.uint8)
        if codes[-1] == CR or ((codes[:-1] == CR) & (codes[1:] != LF)).any():
            data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return Chunk(data, encoding or "utf-8")
