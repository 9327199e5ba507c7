"""Recover coefficients of partial differential equations from noisy measurements."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from resesop.errors import InputError

if TYPE_CHECKING:
    from resesop.results.result import Result
    from resesop.results.store import load
    from resesop.running.reconstruction import run
    from resesop.studies.sweep import Study, study

__version__ = "0.1.0"
__all__ = ["InputError", "Result", "Study", "load", "run", "study"]

# Imported on first use, so that `--help` and reading a result need no DOLFINx.
_HOMES = {
    "Result": "results.result",
    "load": "results.store",
    "run": "running.reconstruction",
    "Study": "studies.sweep",
    "study": "studies.sweep",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'resesop' has no attribute '{name}'")
    return getattr(import_module(f"resesop.{_HOMES[name]}"), name)
