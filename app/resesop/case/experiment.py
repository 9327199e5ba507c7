"""The section [[experiment]], whose values may name unknowns."""

from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import Annotated, Any

from pydantic import field_validator

from resesop.case.objects import Given
from resesop.case.values import (
    FREE,
    ONE_OR_SEVERAL,
    VARIABLES,
    Name,
    Section,
    Value,
    Values,
)
from resesop.inputs.expressions import is_free_name, parse_expression


class Robin(Section):
    coefficient: Values
    ambient: Values = 0.0


class PointSource(Section):
    at: list[float] | Name
    rate: Values

    @field_validator("rate")
    @classmethod
    def _check_rate(cls, rate: Values) -> Values:
        if any(isinstance(each, dict) for each in (rate if isinstance(rate, list) else [rate])):
            raise ValueError("must be a number, an expression or { file = ... }")
        return rate


class Experiment(Section):
    name: Name | None = None
    source: Values = 0.0
    point_sources: Annotated[list[PointSource], ONE_OR_SEVERAL] = []
    dirichlet: dict[Name, Values] = {}
    neumann: dict[Name, Values] = {}
    robin: dict[Name, Robin] = {}
    initial: Values = 0.0
    coefficients: dict[str, Value] = {}

    def variables(self, unknowns: Collection[str]) -> set[str]:
        """Return those of the unknowns that its sources, conditions and initial state name."""
        table = self.model_dump(
            exclude={"name": True, "coefficients": True, "point_sources": {"__all__": {"at"}}}
        )
        return named_in(table, unknowns)


def named_in(values: Any, unknowns: Collection[str]) -> set[str]:
    """Return those of the unknowns that the expressions among these values name."""
    expressions = (parse_expression(text, [*VARIABLES, *unknowns]) for text in _texts(values))
    return {name for each in expressions for name in each.variables if name in unknowns}


def _texts(value: Any) -> Iterator[str]:
    """Yield the expressions in a table of values."""
    if isinstance(value, dict) and not isinstance(value.get("file"), Path | Given):
        value = list(value.values())
    for item in value if isinstance(value, list) else []:
        yield from _texts(item)
    if isinstance(value, str) and value != FREE:
        yield value


def can_be_variables(names: Iterable[Any]) -> list[str]:
    """Return those of the names that mean nothing else in an expression."""
    texts = (name for name in names if isinstance(name, str))
    return [name for name in texts if is_free_name(name) and name not in VARIABLES]
