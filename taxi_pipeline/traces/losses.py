"""The likely cause, where cleaning drops a large share of the pings or trips."""

from collections import Counter

# By `quality` stage and reason: the share that is more than usual dirt, and what to make of it.
# Unknown statuses are missing here, since the readers name them.
_CAUSES = {
    ("pings", "bad_position"): (
        0.1,
        "for a position at (0, 0) or off the globe. Devices may have had no fix; else check "
        "traces.columns and traces.crs",
    ),
    ("pings", "duplicate"): (
        0.25,
        "as a second ping of one vehicle at one time. Files may have been delivered twice, the "
        "times may have lost their seconds, or several vehicles may share an id",
    ),
    ("pings", "jump"): (
        0.1,
        "as jumps. Several vehicles may share an id, or files may differ in time zone or "
        "coordinate system",
    ),
    ("trips", "end_unseen"): (
        0.5,
        "as their start or end is not in the traces. The export may be too short or lack "
        "vacant pings, or ids may change with each trip or file",
    ),
    ("trips", "silence"): (
        0.5,
        "for a gap between their pings. If the fleet reports that seldom, raise "
        "cleaning.max_silence_s",
    ),
    ("trips", "too_long"): (
        0.5,
        "as too long. The status may be inverted, or may not mean that a passenger is aboard",
    ),
    ("trips", "too_short"): (
        0.5,
        "as too short. Check that traces.columns names the status, and not a speed or a door; "
        "if the flag flickers, raise cleaning.flicker_s",
    ),
    ("trips", "too_slow"): (
        0.5,
        "as too slow. The status may be inverted, or the positions wrongly scaled",
    ),
    ("trips", "too_fast"): (0.5, "as too fast. Check the unit of the positions, and the times"),
}
_TOO_FEW_TO_TELL = 20
_MOST = 0.5


def loss_warnings(counts: Counter[tuple[str, str]]) -> list[str]:
    found = []
    for stage in ("pings", "trips"):
        read = counts[stage, "read"]
        lost = {key: counts[key] for key in _CAUSES if key[0] == stage}
        large = [key for key in lost if lost[key] > _CAUSES[key][0] * read]
        if not large and sum(lost.values()) > _MOST * read:
            large = [max(lost, key=lost.__getitem__)]
        found += [
            f"{lost[key] / read:.0%} of the {stage} were dropped {_CAUSES[key][1]}."
            for key in large
            if read >= _TOO_FEW_TO_TELL
        ]
    return found
