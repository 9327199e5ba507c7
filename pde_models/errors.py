"""The ways in which a model fails. All are raised on every rank."""


class ModelError(ValueError):
    """The model is ill-defined. The message names the cause and what to change."""


class SolveError(ArithmeticError):
    """The PDE could not be solved at this coefficient."""


class UnsupportedDolfinxError(ImportError):
    """The installed DOLFINx is of another release, or for other numbers, than the models need."""
