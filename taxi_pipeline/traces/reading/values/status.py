"""Status values to vacant, occupied or neither."""

import math
import unicodedata
from functools import lru_cache

from taxi_pipeline.config import TraceSettings
from taxi_pipeline.errors import InputError
from taxi_pipeline.files.numbers import PADDING
from taxi_pipeline.traces.pings import OCCUPIED, OTHER_STATUS, VACANT

NO_STATUS = -1

# A flag's meaning depends on what it flags. A word has its own.
_FLAGS = {
    **dict.fromkeys(["1", "t", "yes", "y", "是"], OCCUPIED),
    **dict.fromkeys(["0", "f", "no", "n", "否"], VACANT),
}
_OCCUPIED_WORDS = "occupied hired busy loaded engaged pob 重车 重 载客 有客 载人 重载 重車 載客"
_VACANT_WORDS = "vacant empty free available forhire unoccupied 空车 空 空载 空驶 无客 未载客 空車"
_WORDS = {
    **dict.fromkeys(_OCCUPIED_WORDS.split(), OCCUPIED),
    **dict.fromkeys(_VACANT_WORDS.split(), VACANT),
}
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "\\n"}


@lru_cache(maxsize=4096)
def status_key(value: str) -> str:
    """One spelling for `1`, `1.0`, `01` and `TRUE`, and for `For hire` and `FOR_HIRE`."""
    text = unicodedata.normalize("NFKC", value).strip(PADDING).casefold()
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        text = "".join(text.replace("_", " ").replace("-", " ").split())
        return {"true": "1", "false": "0"}.get(text, text)
    return str(int(number)) if math.isfinite(number) and number.is_integer() else str(number)


def is_flag(key: str) -> bool:
    return key in _FLAGS


class StatusMeanings:
    """What each value means under these settings.

    Where only one side is listed, the other has its usual values, or the opposite flags if the
    listed ones are inverted. Where only codes of the fleet's own are listed, it has all the rest.
    """

    def __init__(self, traces: TraceSettings) -> None:
        occupied, vacant = (
            {status_key(str(value)) for value in values or ()}
            for values in (traces.occupied, traces.vacant)
        )
        if both := occupied & vacant:
            raise InputError(
                f"traces.occupied and traces.vacant both list {min(both)}.\nTake it out of one."
            )
        listed = dict.fromkeys(occupied, OCCUPIED) | dict.fromkeys(vacant, VACANT)
        usual = _FLAGS | _WORDS
        self._rest = OTHER_STATUS
        if occupied and vacant:
            usual = {}
        elif listed:
            side, other = (OCCUPIED, VACANT) if occupied else (VACANT, OCCUPIED)
            if not usual.keys() & listed.keys():
                self._rest = other
            same = any(usual.get(key) == side for key in listed)
            inverted = not same and any(usual.get(key) == other for key in listed)
            usual = {key: other for key, meant in usual.items() if (meant == other) != inverted}
        self._meanings = usual | listed

    def meaning(self, key: str) -> int:
        return self._meanings.get(key, NO_STATUS if key in _MISSING else self._rest)
