"""A real scheduler with two worker processes, on loopback."""

import subprocess
import sys
import threading

import pytest
from distributed import Client, LocalCluster, SchedulerPlugin

from taxi_pipeline import InputError, run_nights
from tests.support.cities import MON, TUE, fingerprint

WORKER = [sys.executable, "-m", "distributed.cli.dask_worker"]
OPTIONS = ["--nthreads", "1", "--no-nanny", "--no-dashboard", "--host", "127.0.0.1"]


class Saboteur(SchedulerPlugin):
    """Kills the worker that is handed the tenth piece of work."""

    def __init__(self, scheduler, workers):
        self.scheduler, self.workers, self.handed_out = scheduler, workers, []
        self.struck = threading.Event()

    def transition(self, key, start, finish, *_, **__):
        if finish == "processing" and "call" in str(key):
            self.handed_out.append(self.scheduler.tasks[key].processing_on.name)
            if len(self.handed_out) == 10:
                self.workers[self.handed_out[-1]].kill()
                self.struck.set()


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address=None, protocol="tcp://"
    ) as own:
        workers = {
            name: subprocess.Popen([*WORKER, own.scheduler_address, *OPTIONS, "--name", name])
            for name in ("first", "second")
        }
        try:
            with Client(own, set_as_default=False) as client:
                client.wait_for_workers(2, timeout=120)
            yield own, workers
        finally:
            for worker in workers.values():
                worker.kill()
                worker.wait()


def test_the_same_tables_as_on_one_machine_though_a_worker_dies(project, cluster, monkeypatch):
    monkeypatch.setattr("taxi_pipeline.traces.spool.PINGS_PER_SHARE", 5000)
    run_nights(project.deliver(MON, TUE).settings, MON, TUE)
    own, workers = cluster
    saboteur = Saboteur(own.scheduler, workers)
    own.scheduler.add_plugin(saboteur)
    project.set(output="on_cluster", dask__scheduler=own.scheduler_address)
    run_nights(project.settings, MON, TUE)

    assert saboteur.struck.is_set()
    assert set(saboteur.handed_out) == {"first", "second"}
    assert len(saboteur.handed_out) > 40
    assert fingerprint(project.folder / "on_cluster") == fingerprint(project.output)


def test_a_mistake_found_by_a_worker_reaches_the_user(project, cluster):
    header, rows = project.lines(MON)
    (project.traces / "a.csv").write_text(
        "".join([header, *rows[:500], *["no,ping,at,all,!\n"] * 500])
    )
    with pytest.raises(InputError, match=r"a\.csv"):
        run_nights(project.set(dask__scheduler=cluster[0].scheduler_address).settings)
