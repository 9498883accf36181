"""The day's page, written with the same care as its tables."""

import datetime as dt

from taxi_pipeline.storage.store import RECORD, WritableStore, report_file


def stage_report(store: WritableStore, day: dt.date) -> None:
    from taxi_pipeline.report import render_page  # matplotlib is slow to import

    store.stage(report_file(day)).write_text(render_page(store, day), encoding="utf-8")


def report_is_current(store: WritableStore, day: dt.date) -> bool:
    page = store.find(report_file(day))
    return page.exists() and page.stat().st_mtime_ns >= store.path(RECORD, day).stat().st_mtime_ns
