"""From a value in a case to a function that a model can sample."""

from collections.abc import Mapping
from dataclasses import replace

from pde_models.fem.domain import Domain
from pde_models.fem.profiles import Formula, Profile, Range, Times
from pde_models.forward.conditions import Components
from pde_models.geometry.mesh_data import Floats
from resesop.case.values import FREE, VARIABLES, FieldFile, Value, Values
from resesop.errors import InputError
from resesop.inputs.clock import Clock
from resesop.inputs.expressions import Expression, parse_expression
from resesop.problem.stored import stored_formula


class Profiles:
    """Makes profiles. Equal values give one object, which lets experiments share a matrix."""

    def __init__(self, domain: Domain, clock: Clock | None = None) -> None:
        self._domain = domain
        self._clock = clock  # None where a value must not depend on time
        self._variables = VARIABLES[: domain.dimension] + ("t",) * (clock is not None)
        self._cache: dict[str, float | Formula] = {}

    def of(self, value: Value) -> Profile:
        """Return the profile for a number, an expression, regions or a file. Collective."""
        if isinstance(value, Mapping):
            return {region: self._single(item) for region, item in value.items()}
        return self._single(value)

    def components(self, values: Values, count: int) -> Components:
        """Return a profile for each of the state's components that is not free. Collective."""
        if not isinstance(values, list):
            values = [values] * count
        if len(values) != count:
            raise InputError(
                f"The list {values} has {len(values)} values, but the state has {count} "
                "component(s). Give one for each, or a single value for all."
            )
        return {k: self.of(value) for k, value in enumerate(values) if value != FREE}

    def _single(self, value: float | str | FieldFile) -> float | Formula:
        if not isinstance(value, str | FieldFile):
            return float(value)
        key = value if isinstance(value, str) else value.model_dump_json()
        if key not in self._cache:
            self._cache[key] = (
                self._formula(value)
                if isinstance(value, str)
                else stored_formula(value, self._domain, self._clock)
            )
        return self._cache[key]

    def _formula(self, text: str) -> float | Formula:
        expression = parse_expression(text, self._variables)
        formula = self._function(expression)
        if isinstance(formula, Formula) and formula.transient:
            pairs = expression.products("t")
            products = tuple((self._function(f), self._function(g)) for f, g in pairs)
            return replace(formula, products=products)
        return formula

    def _function(self, expression: Expression) -> float | Formula:
        if not expression.variables:
            return float(expression())

        def at(points: Floats, time: Times) -> Floats:
            return expression(**dict(zip(self._variables, [*points.T, time], strict=False)))

        def bounds(box: Range, times: tuple[Times, Times]) -> Range:
            ranges = [*zip(box[0].T, box[1].T, strict=True), times]
            return expression.bounds(**dict(zip(self._variables, ranges, strict=False)))

        transient = "t" in expression.variables
        return Formula(at, expression.continuous, transient, bounds, factors=expression.factors)
