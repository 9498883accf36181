"""A Prefect server on 127.0.0.1 that lives no longer than the process that started it."""

import gc
import os
import runpy
import signal
import socket
import subprocess
import sys
import threading
import time
from http.client import HTTPConnection

HOST = "127.0.0.1"
START_TIMEOUT_S = 300
STOP_TIMEOUT_S = 20
# Prefect's imports make a great many lasting objects, which Python would search for garbage.
FEWER_COLLECTIONS = 100_000
# As Prefect starts its own temporary server, which it would leave running after a kill.
TEMPORARY = ["uvicorn", "--factory", "prefect.server.api.server:create_app", "--log-level", "error"]
AS_TEMPORARY = {
    "PREFECT_UI_ENABLED": "0",
    "PREFECT__SERVER_EPHEMERAL": "1",
    "PREFECT__SERVER_FINAL": "1",
}


class LocalServer:
    """Starts at once and in the background, so that its caller can get on with its imports."""

    def __init__(self, preferred_port: int = 0, *, temporary: bool) -> None:
        """A temporary one has no UI and no scheduler. If the port is taken, any free one serves."""
        self._port = _free_port(preferred_port)
        self.api_url = f"http://{HOST}:{self._port}/api"
        command = TEMPORARY if temporary else ["prefect", "server", "start"]
        address = ["--host", HOST, "--port", str(self._port)]
        ours = {"PREFECT_API_URL": self.api_url, **(AS_TEMPORARY if temporary else {})}
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, *command, *address],
            env={**os.environ, **ours},
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            # Ctrl-C must not reach it before its client has said how its runs ended.
            start_new_session=True,
        )

    def wait(self) -> None:
        deadline = time.monotonic() + START_TIMEOUT_S
        while not _is_healthy(self._port):
            if self._process.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError("The local Prefect server did not start. --verbose shows why.")
            time.sleep(0.05)

    def close(self) -> None:
        try:
            self._process.communicate(timeout=STOP_TIMEOUT_S)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()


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
    time.sleep(STOP_TIMEOUT_S)
    os._exit(1)


if __name__ == "__main__":
    gc.set_threshold(FEWER_COLLECTIONS)
    threading.Thread(target=_stop_when_input_closes, daemon=True).start()
    runpy.run_module(sys.argv.pop(1), run_name="__main__")
