"""The two ways in which a model fails. Both are raised on every rank."""


class ModelError(ValueError):
    """The model is ill-defined. The message names the cause and what to change."""


class SolveError(ArithmeticError):
    """The PDE could not be solved at this coefficient."""
