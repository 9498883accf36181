"""Find the trace files that a path stands for, by their names alone."""

import glob
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from taxi_pipeline.errors import InputError
from taxi_pipeline.files.names import is_hidden_folder, stray_kind


@dataclass(frozen=True)
class Listing:
    files: list[Path]
    """Absolute and sorted."""
    skipped: list[tuple[Path, str]]
    """Strays, each with what its name shows it to be."""


def find_files(path: Path) -> Listing:
    """List a file, a folder with all below it, or a glob. No file is opened."""
    path = path.absolute()
    if path.is_file():
        return Listing([path], [])
    files, skipped = [], []
    for found in sorted(set(_walk(path) if path.is_dir() else _expand(path)), key=_steps):
        if reason := stray_kind(found.name):
            skipped.append((found, reason))
        else:
            files.append(found)
    if not files:
        raise InputError(f"{_why_nothing(path, skipped)}\nSet traces.path to the trace files.")
    return Listing(files, skipped)


def _steps(path: Path) -> tuple[str, ...]:
    return path.parts  # sorts like the paths themselves, several times as fast


def _walk(top: Path) -> Iterator[Path]:
    def refuse(error: OSError) -> None:
        raise InputError(f"Cannot list {error.filename}: {error.strerror}.\nCheck its permissions.")

    seen = set()  # links may lead in a circle
    for folder, subfolders, names in os.walk(top, onerror=refuse, followlinks=True):
        here = Path(folder)
        if here.resolve() in seen:
            subfolders.clear()
            continue
        seen.add(here.resolve())
        subfolders[:] = sorted(name for name in subfolders if not is_hidden_folder(name))
        yield from (here / name for name in names)


def _expand(pattern: Path) -> Iterator[Path]:
    # Folders that exist are taken literally, though their names may hold brackets.
    root = next(folder for folder in pattern.parents if folder.is_dir())
    for name in glob.iglob(str(pattern.relative_to(root)), root_dir=root, recursive=True):  # noqa: PTH207
        found = root / name
        yield from _walk(found) if found.is_dir() else [found]


def _why_nothing(path: Path, skipped: list[tuple[Path, str]]) -> str:
    if skipped:
        stray, kind = skipped[0]
        return f"No trace files at {path}, only strays such as {stray.name} ({kind})."
    if path.is_dir():
        return f"No trace files at {path}: the folder is empty."
    if re.search(r"[*?[]", str(path)):
        return f"No trace files match {path}."
    return f"No trace files at {path}: it does not exist."
