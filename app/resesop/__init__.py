"""Recover coefficients of partial differential equations from noisy measurements."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from resesop.errors import InputError
from resesop.version import __version__ as __version__

if TYPE_CHECKING:
    from resesop.results.result import Result
    from resesop.results.simulation import Simulation
    from resesop.results.store import load
    from resesop.running.reconstruction import run
    from resesop.running.simulation import simulate
    from resesop.studies.sweep import Study, study

__all__ = ["InputError", "Result", "Simulation", "Study", "load", "run", "simulate", "study"]

# Imported on first use, so that `--help` and reading a result need no DOLFINx.
_MODULES = {
    "Result": "results.result",
    "load": "results.store",
    "run": "running.reconstruction",
    "Simulation": "results.simulation",
    "simulate": "running.simulation",
    "Study": "studies.sweep",
    "study": "studies.sweep",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'resesop' has no attribute '{name}'")
    return getattr(import_module(f"resesop.{_MODULES[name]}"), name)
