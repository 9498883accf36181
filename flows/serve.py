"""The nightly deployment, and a local Prefect server for it where there is no other."""

import os
import re
import signal
import sys
from contextlib import ExitStack
from pathlib import Path

from prefect import flow
from prefect.schedules import Cron
from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings
from prefect.types.entrypoint import EntrypointType

from taxi_pipeline.config import Settings
from taxi_pipeline.errors import InputError
from taxi_pipeline.storage.record import digest

from . import pipeline
from .console import show_progress
from .server import local_server


@flow(persist_result=False)
def nightly(config: str, output: str) -> None:
    """Whatever nights are due. It reads the settings anew each time."""
    show_progress(verbose=False)
    try:
        days = pipeline.run.fn(config, output=output)
    except Exception as error:
        print(f"The night failed: {error}", file=sys.stderr, flush=True)
        raise
    print(f"Up to date: {', '.join(map(str, days))}", flush=True)


def serve(config: Path, settings: Settings) -> None:
    """Run until interrupted or terminated."""
    try:
        schedule = Cron(settings.schedule.cron, timezone=settings.timezone)
    except ValueError:
        raise InputError(
            f"{config}: `schedule.cron` is {settings.schedule.cron!r}, which is no cron "
            'expression. For 03:00 every night, write "0 3 * * *".'
        ) from None
    # The runner stops in good order on an interrupt, and systemd sends SIGTERM.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with ExitStack() as stack:
        if get_current_settings().api.url is None:
            address = stack.enter_context(local_server(get_current_settings().server.api.port))
            os.environ["PREFECT_API_URL"] = f"{address}/api"
            stack.enter_context(temporary_settings({PREFECT_API_URL: f"{address}/api"}))
        prefect = get_current_settings()
        print(f"Prefect's UI: {prefect.ui_url or str(prefect.api.url).removesuffix('/api')}")
        print(f"Nights start on `{schedule.cron}`, {settings.timezone} time.", flush=True)
        city = re.sub(r"\W+", "-", config.absolute().parent.name)
        nightly.serve(
            # Two cities can share a server, even from folders of the same name.
            name=f"{city}-{digest(settings.output.resolve())[:6]}",
            schedule=schedule,
            parameters={"config": str(config.absolute()), "output": str(settings.output)},
            entrypoint_type=EntrypointType.MODULE_PATH,
            limit=1,
            print_starting_message=False,
        )
