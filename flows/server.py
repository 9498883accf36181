"""A Prefect server on 127.0.0.1 that lives no longer than the process that started it."""

import os
import runpy
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from http.client import HTTPConnection

HOST = "127.0.0.1"
START_TIMEOUT_S = 300
STOP_TIMEOUT_S = 20


@contextmanager
def local_server(preferred_port: int) -> Iterator[str]:
    """Yield its address. If the port is taken, any free one serves."""
    port = _free_port(preferred_port)
    address = f"http://{HOST}:{port}"
    server = subprocess.Popen(
        [sys.executable, "-m", __name__, "server", "start", "--host", HOST, "--port", str(port)],
        env=os.environ | {"PREFECT_API_URL": f"{address}/api"},
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        # Ctrl-C must not reach it before the runner has paused the schedule.
        start_new_session=True,
    )
    try:
        deadline = time.monotonic() + START_TIMEOUT_S
        while not _is_healthy(port):
            if server.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError("The local Prefect server did not start. --verbose shows why.")
            time.sleep(0.2)
        yield address
    finally:
        try:
            server.communicate(timeout=STOP_TIMEOUT_S)
        except subprocess.TimeoutExpired:
            server.kill()
            server.wait()


def _free_port(preferred: int) -> int:
    try:
        listener = socket.create_server((HOST, preferred))
    except OSError:
        listener = socket.create_server((HOST, 0))
    with listener:
        return int(listener.getsockname()[1])


def _is_healthy(port: int) -> bool:
    connection = HTTPConnection(HOST, port, timeout=5)
    try:
        connection.request("GET", "/api/health")
        return connection.getresponse().status == 200
    except OSError:
        return False
    finally:
        connection.close()


def _stop_when_input_closes() -> None:
    """The system closes the pipe however its other end dies, by kill -9 too."""
    os.read(0, 1)
    os.kill(os.getpid(), signal.SIGTERM)


if __name__ == "__main__":
    threading.Thread(target=_stop_when_input_closes, daemon=True).start()
    runpy.run_module("prefect", run_name="__main__")
