"""What one worker learns about one file, to be added up and judged later."""

import datetime as dt
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from taxi_pipeline.traces.reading import limits
from taxi_pipeline.traces.reading.reports import FileReport


@dataclass
class Findings:
    index: int
    report: FileReport
    lines: int = 0
    """Of a file that is read in several pieces, how many lines this piece has."""
    signs: Counter[str] = field(default_factory=Counter)
    """How many parsed rows show each sign of `Positions`, or have a `flag` or a `new_id`."""
    statuses: Counter[str] = field(default_factory=Counter)
    """The values that are neither vacant nor occupied."""
    skipped_members: list[str] = field(default_factory=list)

    def extend(self, later: "Findings") -> None:
        """Add the next piece of the same file."""
        report, more = self.report, later.report
        room = limits.MAX_REJECTS_KEPT - len(report.rejects)
        report.rejects += [r._replace(line=r.line + self.lines) for r in more.rejects[:room]]
        report.rows += more.rows
        report.rejected += more.rejected
        report.cut_short = report.cut_short or more.cut_short
        self.lines += later.lines
        self.signs += later.signs
        self.statuses += later.statuses


class Origin(NamedTuple):
    """Where some rows come from, and what that says about them."""

    findings: Findings
    member: str
    vehicle: str
    day: dt.date | None
