"""Give options to one PETSc object, and explain what PETSc answers."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import count

from petsc4py import PETSc

from pde_models.errors import ModelError
from pde_models.fem.compatibility import is_option_used
from pde_models.linear.choice import Options

_prefixes = (f"resesop{number}_" for number in count())


def from_environment(*beginnings: str) -> Options:
    """Return the options in PETSc's database, as from PETSC_OPTIONS, whose keys begin so."""
    everything = PETSc.Options().getAll().items()
    return {key: value for key, value in everything if key.startswith(beginnings)}


@contextmanager
def in_force(solver: PETSc.KSP | PETSc.SNES, options: Options) -> Iterator[None]:
    """Put the options into PETSc's database, under a prefix that only this solver has."""
    if not solver.prefix:
        solver.setOptionsPrefix(next(_prefixes))
    database = PETSc.Options(solver.prefix)
    try:
        for key, value in options.items():
            # A bare flag means true, and is all that an option such as snes_monitor accepts.
            database[key] = None if value is True else value
        yield
    finally:
        for key in options:
            del database[key]


def require_used(solver: PETSc.KSP | PETSc.SNES, keys: Iterable[str], method: str) -> None:
    """Refuse an option in force that the solver, which uses this method, has not read."""
    if ignored := [key for key in keys if not is_option_used(solver.prefix + key)]:
        raise ModelError(
            f"PETSc ignores the option '{ignored[0]}' with {method}. Correct it, or leave it out."
        )


def refusal(options: Options, error: PETSc.Error) -> ModelError:
    """Return the error for the user's options with which PETSc has failed."""
    return ModelError(
        f"PETSc cannot use the options {dict(options)}: {cause(error)}. "
        "Correct them, or leave them out."
    )


def cause(error: PETSc.Error) -> str:
    """Return PETSc's message without its call stack."""
    return str(error).strip().splitlines()[-1].split("] ")[-1].rstrip(".")


def reason(solver: PETSc.KSP | PETSc.SNES) -> str:
    """Return PETSc's name for the reason why the solver stopped."""
    codes = vars(solver.ConvergedReason).items()
    return next((name for name, code in codes if name.isupper() and code == solver.reason), "")
