"""Where should a vacant taxi drive next?

The names in `__all__` are the public interface, described in docs/python.md. All else may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from taxi_pipeline.advice import Advisor
    from taxi_pipeline.api import (
        read_table,
        run_estimate,
        run_evaluate,
        run_nights,
        run_solve,
        write_report,
    )
    from taxi_pipeline.config.file import load_settings
    from taxi_pipeline.demo import write_demo
    from taxi_pipeline.errors import InputError
    from taxi_pipeline.inspection import inspect_traces

__all__ = [
    "Advisor",
    "InputError",
    "inspect_traces",
    "load_settings",
    "read_table",
    "run_estimate",
    "run_evaluate",
    "run_nights",
    "run_solve",
    "write_demo",
    "write_report",
]

_MODULES = {
    "Advisor": "advice",
    "InputError": "errors",
    "inspect_traces": "inspection",
    "load_settings": "config.file",
    "write_demo": "demo",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that `--help` and `advise` don't wait for numba and Dask."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES.get(name, 'api')}"), name)


def __dir__() -> list[str]:
    return __all__
