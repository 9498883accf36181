"""A real night in a process of its own, which can be made to die: CONFIG [HOW WHEN]."""

import os
import resource
import signal
import sys

import taxi_pipeline
import taxi_pipeline.report


def die_on_renaming(suffix):
    def watch(event, arguments):
        if event == "os.rename" and suffix in str(arguments[1]):
            os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(watch)


def fill_disk(size):
    """To the writer, a limit on file size looks like a disk that fills in mid-file."""
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (int(size), int(size)))


if __name__ == "__main__":
    config, *fate = sys.argv[1:]
    taxi_pipeline.report.render_page = lambda store, day: ""
    if fate:
        {"kill": die_on_renaming, "fill": fill_disk}[fate[0]](fate[1])
    taxi_pipeline.run_nights(taxi_pipeline.load_settings(config))
