"""Which group of the fleet plan a taxi belongs to."""

import datetime as dt
import re
import zlib
from collections.abc import Iterable


class Roster:
    """Deals taxis out over the plan's places, and moves each on by one group a day."""

    def __init__(self, vehicles: Iterable[str]) -> None:
        self._rank = {vehicle: rank for rank, vehicle in enumerate(sorted(set(vehicles)))}

    def group(self, vehicle: str, day: dt.date, followers: int, group_size: int) -> int:
        rank = self._rank.get(vehicle)
        if rank is None:
            # Strangers are spread by their name, and exactly so where they are numbered in a row.
            name, number = re.split(r"(?=\d{0,9}$)", vehicle, maxsplit=1)
            rank = zlib.crc32(name.encode()) + int(number or 0)
        return (rank + day.toordinal() * group_size) % followers // group_size
