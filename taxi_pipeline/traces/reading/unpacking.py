"""The bytes in a file, whichever way its content shows it to be packed."""

import bz2
import errno
import io
import lzma
import stat
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

import pyarrow as pa

from taxi_pipeline.errors import InputError
from taxi_pipeline.traces.reading import limits
from taxi_pipeline.traces.reading.listing import is_hidden_folder, stray_kind

_MARKS = {
    b"\x1f\x8b": "gzip",
    **{b"BZh%d" % level: "bzip2" for level in range(1, 10)},
    b"\x28\xb5\x2f\xfd": "zstd",
    b"\x50\x2a\x4d\x18": "zstd",  # pzstd starts with a skippable frame
    b"\xfd7zXZ\0": "xz",
    b"PK\x03\x04": "zip",
    b"PK\x05\x06": "zip",
}
_ANY_MARK = tuple(_MARKS)
_DECOMPRESSORS: dict[str, Callable[[], Any]] = {
    "gzip": partial(zlib.decompressobj, wbits=31),
    "bzip2": bz2.BZ2Decompressor,
    "xz": lzma.LZMADecompressor,
}
_DAMAGE = (OSError, RuntimeError, UnicodeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_PACKED_READ_BYTES = 128 << 10


class CutShortError(Exception):
    """The file ends before its own format says that it should."""


@dataclass(frozen=True)
class Source:
    """A file, or one member of a zip archive."""

    path: Path
    archive: zipfile.ZipFile | None = None
    member: str = ""
    content: bytes | None = field(default=None, repr=False)
    """A small file as it lies on disk, which saves opening it again."""

    def __str__(self) -> str:
        return f"{self.member} in {self.path}" if self.member else str(self.path)

    def blocks(self) -> Iterator[bytes]:
        """The unpacked content, from its start."""
        with _explained(self), self._open() as file:
            packing = _packing(file.read(8))
            file.seek(0)
            if packing == "zip":
                raise InputError(f"{self} is an archive inside an archive.\nUnpack the outer one.")
            blocks = _unpack(file, packing)
            yield from self._limited(blocks, file) if packing or self.archive else blocks

    def byte_range(self, start: int, stop: int) -> Iterator[bytes]:
        """Part of a file that is not packed."""
        with _explained(self), self.path.open("rb") as file:
            file.seek(start)
            for first in range(start, stop, limits.READ_BYTES):
                yield file.read(min(limits.READ_BYTES, stop - first))

    def _open(self) -> IO[bytes]:
        if self.archive:
            return self.archive.open(self.member)
        return self.path.open("rb") if self.content is None else io.BytesIO(self.content)

    def _limited(self, blocks: Iterator[bytes], file: IO[bytes]) -> Iterator[bytes]:
        """What may turn out to be a bomb is held back, so that no time goes into parsing it."""
        share = 1.0
        if self.archive:
            entry = self.archive.getinfo(self.member)
            share = entry.compress_size / max(entry.file_size, 1)
        unpacked, held = 0, []
        try:
            for block in blocks:
                unpacked += len(block)
                held.append(block)
                expansion = unpacked / max(file.tell() * share, 1)
                large = unpacked > limits.FREE_EXPANSION_BYTES
                if large and expansion > limits.MAX_EXPANSION:
                    raise _too_expansive(self)
                if large or expansion < limits.ODD_EXPANSION:
                    yield from held
                    held.clear()
        except CutShortError:
            yield from held
            raise
        yield from held


def packing_of(path: Path) -> str | None:
    with _explained(path), path.open("rb", buffering=0) as file:
        return _packing(file.read(8))


def sources(path: Path) -> Iterator[Source]:
    """The file itself or, of a zip archive, the members that are no strays."""
    with _explained(path):
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            return  # opening a pipe or a device could wait for ever
        small = status.st_size <= limits.READ_BYTES
        with path.open("rb", buffering=0) as file:
            head = file.readall() if small else file.read(8)
    if _packing(head) != "zip":
        yield Source(path, content=head if small else None)
        return
    with _explained(path):
        if not zipfile.is_zipfile(path):  # its index, at the end, is missing
            raise CutShortError
        archive = zipfile.ZipFile(path)
    with archive:
        if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
            raise InputError(f"{path} is a spreadsheet or a document.\nSave it as CSV.")
        size = sum(entry.file_size for entry in archive.infolist())
        if size > max(limits.FREE_EXPANSION_BYTES, limits.MAX_EXPANSION * path.stat().st_size):
            raise _too_expansive(Source(path))
        for name in sorted(set(archive.namelist())):
            member = PurePosixPath(name)
            hidden = any(map(is_hidden_folder, member.parent.parts))
            if not (name.endswith("/") or hidden or stray_kind(member.name)):
                yield Source(path, archive, name)


def _packing(head: bytes) -> str | None:
    if not head.startswith(_ANY_MARK):
        return None
    return next(name for mark, name in _MARKS.items() if head.startswith(mark))


def _unpack(file: IO[bytes], packing: str | None) -> Iterator[bytes]:
    if packing is None:
        return iter(partial(file.read, limits.READ_BYTES), b"")
    return _unpack_zstd(file) if packing == "zstd" else _unpack_streams(file, packing)


def _unpack_streams(file: IO[bytes], packing: str) -> Iterator[bytes]:
    """The file classes of gzip and bz2 cost more per file, and lose the data before a cut."""
    data = file.read(_PACKED_READ_BYTES)
    while data.strip(b"\0"):  # streams may follow one another, and be padded
        stream = _DECOMPRESSORS[packing]()
        while True:
            if block := stream.decompress(data, limits.READ_BYTES):
                yield block
            if stream.eof:
                break
            data = getattr(stream, "unconsumed_tail", b"")
            if not (block or data or (data := file.read(_PACKED_READ_BYTES))):
                raise CutShortError
        data = stream.unused_data + file.read(max(_PACKED_READ_BYTES - len(stream.unused_data), 0))


def _unpack_zstd(file: IO[bytes]) -> Iterator[bytes]:
    stream = pa.CompressedInputStream(file, "zstd")
    try:
        # Small reads, because the one that meets a cut returns nothing.
        yield from iter(partial(stream.read, _PACKED_READ_BYTES), b"")
    except OSError as error:
        if "truncated" in str(error).lower():
            raise CutShortError from error
        raise


def _too_expansive(source: Source) -> InputError:
    return InputError(
        f"{source} unpacks to over {limits.MAX_EXPANSION} times its size, which no trace does.\n"
        "Leave it out of traces.path or, if it is a real trace, unpack it first."
    )


@contextmanager
def _explained(source: Source | Path) -> Iterator[None]:
    try:
        yield
    except (PermissionError, FileNotFoundError) as error:
        raise InputError(
            f"Cannot read {source}: {error.strerror}.\nMend it, or leave it out of traces.path."
        ) from error
    except EOFError as error:
        raise CutShortError from error
    except _DAMAGE as error:
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise  # the disk's fault rather than the file's, so worth another try
        raise InputError(
            f"Cannot unpack {source}: {error}.\nFetch it again, or leave it out of traces.path."
        ) from error
