"""Judge what reading found: stop where the files are misunderstood, warn where they may be."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from taxi_pipeline.config import TraceSettings
from taxi_pipeline.errors import InputError
from taxi_pipeline.files import limits
from taxi_pipeline.files.names import printable
from taxi_pipeline.traces.reading.layout import Layout
from taxi_pipeline.traces.reading.reports import FileReport, FileTally
from taxi_pipeline.traces.reading.values import conversion, headers
from taxi_pipeline.traces.reading.values.columns import as_toml

_EXAMPLES = 5
_FEW_ROWS = 20
_MENDS = {
    conversion.BAD_TIME: 'Check traces.columns, or set traces.time_format, like "%d/%m/%y %H:%M".',
    conversion.BAD_POSITION: "Check traces.columns: lon and lat must be plain numbers.",
    conversion.BAD_STATUS: "Check traces.columns: each row needs a status.",
    conversion.BAD_VEHICLE: "Check traces.columns and traces.encoding: each row needs a vehicle.",
}
_EMPTY = ("empty", "only a header")


def complete_report(found: FileTally) -> FileReport:
    report = found.report
    if report.rows or report.rejected or report.cut_short:
        report.skipped = None
    elif not report.skipped:
        report.skipped = "only a header" if report.layout else "empty"
    if report.layout and found.signs["millionths"] * 2 > report.rows:
        report.layout = replace(report.layout, millionths=True)
    return report


def judge(files: list[FileTally], traces: TraceSettings) -> list[str]:
    """Raise for a fault in over a tenth of all rows. Return the warnings."""
    for report in (found.report for found in files):
        if (
            report.skipped
            and report.skipped not in _EMPTY
            and report.path == traces.path.absolute()
        ):
            raise InputError(
                f"{report.path} holds no traces: it is {report.skipped}.\n"
                "Check traces.path or, if these are pings, set traces.columns."
            )
    return [
        *_bad_rows([found.report for found in files]),
        *_misplaced(files, traces),
        *_unknown_statuses(files, traces),
        *_doubtful_names(files, traces),
        *(
            f"Skipped in {found.report.path}, as no traces: {', '.join(members[:_EXAMPLES])}."
            for found in files
            if (members := found.skipped_members)
        ),
    ]


def _which(reports: list[FileReport]) -> str:
    others = len(reports) - 1
    return f"{reports[0].path}" + (f" and {others:,} more file{'s' * (others > 1)}" * (others > 0))


def _bad(report: FileReport) -> int:
    cut = bool(report.rejects) and report.rejects[-1].reason == conversion.REASONS[-1]
    return report.rejected - cut


def _bad_rows(reports: list[FileReport]) -> Iterator[str]:
    def too_many(some: list[FileReport]) -> bool:
        bad, good = sum(map(_bad, some)), sum(report.rows for report in some)
        return bad > limits.MAX_BAD_SHARE * (bad + good) and (bad > 1 or not good)

    worst = sorted((r for r in reports if r.rejected and too_many([r])), key=_bad, reverse=True)
    if not worst:
        return
    reason = Counter(reject.reason for reject in worst[0].rejects).most_common(1)[0][0]
    stop = too_many(reports)
    counted = reports if stop else worst
    bad, good = sum(map(_bad, counted)), sum(report.rows for report in counted)
    cause = f"{bad:,} of {bad + good:,} rows do not parse, in {_which(worst)}: mostly {reason}."
    mend = _MENDS.get(conversion.REASONS.index(reason), "Check the export, and traces.columns.")
    if not stop:
        yield f"{cause} {mend}"
        return
    examples = [r for r in worst[0].rejects if r.reason == reason][:_EXAMPLES]
    shown = (f"  {worst[0].path.name}, line {r.line}: {printable(r.text)}" for r in examples)
    raise InputError("\n".join([f"{cause} {mend}", *shown]))


def _stop_or_warn(
    files: list[FileTally],
    shows: Callable[[FileTally], bool],
    say: Callable[[list[FileTally]], str],
) -> Iterator[str]:
    """One odd file among many, such as that of a broken device, does not stop the others."""
    if not (odd := [found for found in files if found.report.rows and shows(found)]):
        return
    rows, total = (sum(found.report.rows for found in some) for some in (odd, files))
    if rows > limits.MAX_BAD_SHARE * total:
        raise InputError(say(odd))
    yield say(odd).replace("\n", " ")


def _misplaced(files: list[FileTally], traces: TraceSettings) -> Iterator[str]:
    def say(sign: str, odd: list[FileTally]) -> str:
        which, layout = _which([found.report for found in odd]), odd[0].report.layout
        if sign == "swapped" and layout:
            return (
                f"Latitude and longitude are swapped in {which}; mend traces.columns.\n"
                f"Most latitudes lie beyond 90°. Set columns = {as_toml(_swapped(layout))}"
            )
        if sign == "not_projected":
            return (
                f"The positions in {which} look like degrees, but traces.crs is {traces.crs}.\n"
                "Remove traces.crs, or set it to a system in degrees."
            )
        return (
            f"Most positions in {which} are off the globe; check traces.crs and traces.columns.\n"
            "Degrees and whole millionths of a degree are read unaided. "
            'Metres need their system, such as crs = "EPSG:32651".'
        )

    for sign in ("swapped", "not_projected", "off_globe"):
        yield from _stop_or_warn(files, partial(_mostly, sign), partial(say, sign))
    if metres := [found.report for found in files if _mostly("like_utm", found)]:
        yield (
            f"The positions in {_which(metres)} are read as millionths of a degree, but look like "
            'UTM metres. If they are, set traces.crs, such as "EPSG:32651".'
        )


def _mostly(sign: str, found: FileTally) -> bool:
    return found.signs[sign] * 2 > found.report.rows


def _swapped(layout: Layout) -> dict[str, str] | list[str]:
    other = {"lon": "lat", "lat": "lon"}
    columns = tuple((other.get(role, role), position) for role, position in layout.columns)
    return replace(layout, columns=columns).columns_setting()


def _unknown_statuses(files: list[FileTally], traces: TraceSettings) -> Iterator[str]:
    def values(some: list[FileTally]) -> str:
        counts: Counter[str] = Counter()
        for found in some:
            counts.update(found.statuses)
        counts.pop(conversion.OTHER_VALUES, None)
        return ", ".join(printable(value[:30]) for value, _ in counts.most_common(_EXAMPLES))

    def only_words(found: FileTally) -> bool:
        words = (n for value, n in found.statuses.items() if not value.lstrip("-").isdigit())
        return sum(words) == found.report.rows

    def say(odd: list[FileTally]) -> str:
        return (
            f"No status in {_which([found.report for found in odd])} is known as hired or vacant; "
            f"set traces.occupied and traces.vacant.\nThe values are: {values(odd)}. "
            "If that is not the status, mend traces.columns."
        )

    unknown = [found for found in files if found.statuses]
    count, total = sum(f.statuses.total() for f in unknown), sum(f.report.rows for f in files)
    if not (traces.occupied or traces.vacant):
        yield from _stop_or_warn(files, only_words, say)
    if count and count == total:
        yield say(unknown).replace("\n", " ")
    elif count > limits.MAX_BAD_SHARE * total and not (traces.occupied and traces.vacant):
        yield (
            f"{count / total:.0%} of the pings have a status that is neither hired nor vacant: "
            f"{values(unknown)}. List what counts in traces.occupied and traces.vacant."
        )


def _doubtful_names(files: list[FileTally], traces: TraceSettings) -> Iterator[str]:
    inverted: dict[str, list[FileReport]] = {}
    unused: dict[str, list[FileReport]] = {}
    for found in files:
        layout = found.report.layout
        if layout is None or not layout.names or not found.report.rows:
            continue
        if found.signs["flag"] and headers.suggests_inverted(layout.name("occupied")):
            inverted.setdefault(layout.name("occupied"), []).append(found.report)
        if layout.position("vehicle_id") is None and not isinstance(traces.columns, list):
            used = {position for _, position in layout.columns}
            others = (name for n, name in enumerate(layout.names) if n not in used)
            if names := ", ".join(filter(headers.could_name_vehicles, others)):
                unused.setdefault(names, []).append(found.report)
    if not (traces.occupied or traces.vacant):
        for name, reports in inverted.items():
            yield (
                f"The status may be inverted: the column {name} in {_which(reports)} suggests "
                "that 1 means vacant, but 1 is read as hired. If 0 is hired, set "
                "traces.occupied = [0] and traces.vacant = [1]."
            )
    numbered = [f.report for f in files if f.signs["new_id"] == f.report.rows > _FEW_ROWS]
    if numbered:
        yield (
            f"No vehicle id comes twice in {_which(numbered)}, so that column may be a row "
            "number. If it is, give the real vehicle_id in traces.columns."
        )
    for names, reports in unused.items():
        yield (
            f"No vehicle column was found in {_which(reports)}, so each file counts as one "
            f"vehicle. If it is one of {names}, give it as vehicle_id in traces.columns."
        )
