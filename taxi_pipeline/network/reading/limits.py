"""Bounds on what is read, far above any city, so that a wrong file fails before memory does."""

from pathlib import Path

from taxi_pipeline.errors import InputError

MIB = 1 << 20
MAX_LINE_BYTES = 1 * MIB
MAX_CSV_BYTES = 512 * MIB
MAX_XML_BYTES = 4096 * MIB
MAX_PBF_BYTES = 1024 * MIB
MAX_ZONE_BYTES = 1024 * MIB
# Street data shrinks at most about twentyfold, so far more than that shows at once that it isn't.
MAX_EXPANSION = 200
MAX_NODES = 2_000_000
MAX_LINKS = 5_000_000
MAX_ROAD_POINTS = 10_000_000
MAX_PLACE_KM2 = 100_000
MAX_POLYGONS = 500_000


def check_count(path: Path, count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(
            f"{path} has more than {limit:,} {what}, which is the limit.\n"
            "Cut it down to the area that the fleet serves."
        )


def check_size(path: Path, size: int, limit: int) -> None:
    """Refuse a file that holds `size` bytes or more once unpacked."""
    if size > limit:
        raise InputError(
            f"{path} holds more than {limit // MIB:,} MiB, which is the limit.\n"
            "Cut it down to the area that the fleet serves."
        )
    if size > max(16 * MIB, MAX_EXPANSION * path.stat().st_size):
        raise InputError(
            f"{path} unpacks to more than {MAX_EXPANSION} times its size, which is the limit.\n"
            "Check that it is the right file; if it is, unpack it first."
        )


def line_too_long(path: Path) -> InputError:
    return InputError(
        f"{path} has a line or value of more than {MAX_LINE_BYTES // MIB} MiB, "
        "which is the limit.\nCheck that it is the right file and that it is not damaged."
    )
