"""A file's bytes in blocks, unpacked on the way and bounded in size."""

import bz2
import gzip
import lzma
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from taxi_pipeline.errors import InputError
from taxi_pipeline.network.reading import limits

BLOCK_BYTES = 1 << 18
_OPENERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}


def read_blocks(path: Path, limit: int) -> Iterator[bytes]:
    """Packing is told by the first bytes, since downloads often unpack a file and keep its name."""
    try:
        limits.check_size(path, path.stat().st_size, limit)
        with path.open("rb") as file:
            start = file.read(8)
        opener = next((use for magic, use in _OPENERS.items() if start.startswith(magic)), open)
        size = 0
        with opener(path, "rb") as file:
            while block := file.read(BLOCK_BYTES):
                size += len(block)
                limits.check_size(path, size, limit)
                yield block
    except PermissionError as error:
        raise InputError(f"{path} may not be read.\nCheck its permissions.") from error
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(
            f"{path} is damaged or cut off: {error}.\nCopy or download it again."
        ) from error
