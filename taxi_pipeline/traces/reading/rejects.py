"""Keep the rows that do not parse, with where they are and roughly when."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from taxi_pipeline.arrays import Flags, Ints
from taxi_pipeline.errors import InputError
from taxi_pipeline.traces.reading import limits
from taxi_pipeline.traces.reading.conversion import REASONS
from taxi_pipeline.traces.reading.fields import split_line
from taxi_pipeline.traces.reading.findings import Origin
from taxi_pipeline.traces.reading.headers import match_header, plain
from taxi_pipeline.traces.reading.layout import Layout
from taxi_pipeline.traces.reading.reports import Reject
from taxi_pipeline.traces.reading.times import NO_TIME

_TEXT_KEPT = 300
_RULE_OR_COMMENT = r"""^([\s\x00,;|"'=+-]*|#.*|```.*)$"""


def is_filler(texts: pa.Array, layout: Layout, where: object) -> Flags:
    """Which lines never were pings: empty rows, rules, comments and the heading again."""
    filler = pc.or_(
        pc.match_substring_regex(texts, _RULE_OR_COMMENT),
        pc.is_in(texts, pa.array(layout.heading, pa.string())),
    )
    wordy = pc.and_not(pc.invert(pc.match_substring_regex(texts, r"\d\d")), filler)
    lines = pc.unique(texts.filter(wordy))[: limits.MAX_REJECTS_KEPT].to_pylist()
    headers = [line for line in lines if _is_header(line, layout, where)]
    filler = pc.or_(filler, pc.is_in(texts, pa.array(headers, pa.string())))
    return np.asarray(filler.to_numpy(zero_copy_only=False))


def keep_rejects(origin: Origin, lines: Ints, faults: Ints, times: Ints, texts: list[str]) -> None:
    report = origin.findings.report
    report.rejected += len(lines)
    prefix = f"{origin.member}: " if origin.member else ""
    for n in range(min(len(lines), limits.MAX_REJECTS_KEPT - len(report.rejects))):
        time = None if times[n] == NO_TIME else int(times[n])
        text = prefix + texts[n][:_TEXT_KEPT].replace("\0", "")
        report.rejects.append(Reject(int(lines[n]), REASONS[faults[n]], text, time))


def nearest_times(wanted: Ints, lines: Ints, time: Ints) -> Ints:
    """For each wanted line, the time on it or on the nearest line that has one."""
    timed = time != NO_TIME
    lines, time = lines[timed], time[timed]
    if not len(lines):
        return np.full(len(wanted), NO_TIME)
    after = np.searchsorted(lines, wanted).clip(max=len(lines) - 1)
    before = (after - 1).clip(min=0)
    return time[np.where(wanted - lines[before] <= np.abs(lines[after] - wanted), before, after)]


def _is_header(line: str, layout: Layout, where: object) -> bool:
    names = split_line(line, str(layout.separator))
    found = match_header(names, {})
    if len(found) < 4:
        return False
    if not layout.names:
        return True
    if list(filter(None, map(plain, names))) == list(filter(None, map(plain, layout.names))):
        return True
    if found == match_header(layout.names, {}) and len(names) == len(layout.names):
        return True
    raise InputError(
        f"{where} has a second header with other columns, so it joins unlike exports.\n"
        f"That header is: {line[:_TEXT_KEPT]}\nKeep each export in a file of its own."
    )
