"""For `make`: have Prefect build its database now, so that the first command need not wait."""

from contextlib import closing, suppress

from .environment import QUIET, set_defaults, users_settings, writable_places
from .server import LocalServer

if __name__ == "__main__" and "PREFECT_API_URL" not in users_settings():
    set_defaults(QUIET | writable_places())
    # The command that needs the server will say what is wrong with it.
    with closing(LocalServer(temporary=True)) as server, suppress(RuntimeError):
        server.wait()
