"""Run a user's model file, and show its errors at the user's own line."""

import functools
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI

import basix.ufl

from pde_models.fem.collective import from_root, together
from resesop.case.equation import EquationModel
from resesop.errors import InputError
from resesop.inputs.text import read_text
from resesop.problem.neighbours import Neighbours

type Function = Callable[..., Any]


def load_model(model: EquationModel, comm: MPI.Comm) -> tuple[Function, Function | None]:
    """Return the functions `residual` and `element`. Collective, as are calls of them."""
    if model.file is None:
        assert model.residual is not None
        return model.residual, model.element
    path, name = model.file, str(model.file)
    source = from_root(comm, lambda: read_text(path))
    with together(comm):
        neighbours = Neighbours(path)

    def guarded(function: Function) -> Function:
        @functools.wraps(function)
        def call(*arguments: Any, **named: Any) -> Any:
            with (
                together(comm),
                _errors_shown_in(neighbours.sources, name),
                neighbours.importable(),
            ):
                return function(*arguments, **named)

        return call

    names: dict[str, Any] = {"__name__": "resesop_model", "__file__": name}
    guarded(lambda: exec(neighbours.compile(source, name), names))()
    if not callable(names.get("residual")):
        raise InputError(f"{path} has no function `residual`. Define residual(u, v, dx, ...).")
    element = guarded(names["element"]) if _defines_element(names) else model.element
    return guarded(names["residual"]), element


def _defines_element(names: dict[str, Any]) -> bool:
    """Return whether the file defines `element`, and does not just import that of Basix."""
    return callable(names.get("element")) and names["element"] is not basix.ufl.element


@contextmanager
def _errors_shown_in(sources: Mapping[str, str], model: str) -> Iterator[None]:
    """Raise an InputError that quotes the last of the user's lines that an error passed."""
    try:
        yield
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [(frame.filename, frame.lineno) for frame in frames if frame.filename in sources]
        cause = str(error)
        if isinstance(error, SyntaxError) and error.filename in sources:
            lines, cause = [(str(error.filename), error.lineno)], error.msg
        if cause.startswith("Invalid subdomain_id"):
            cause += " Only the dx and ds among the residual's arguments know groups by name."
        if cause.startswith("attempted relative import"):
            cause += ". Import a file of the model's folder by its name alone, without the dot."
        place, line = lines[-1] if lines else (model, None)
        if line:
            text = "".join(sources[place].splitlines()[line - 1 : line]).strip()
            place = f"{place}, line {line}:\n    {text}"
        raise InputError(f"{place}\n{type(error).__name__}: {cause}") from error
