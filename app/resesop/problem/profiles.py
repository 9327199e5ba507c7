"""From a value in a case to a function that a model can sample."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

from pde_models.fem.domain import Domain
from pde_models.fem.profiles import Formula, Profile, Range, Times
from pde_models.forward.conditions import Components
from pde_models.geometry.mesh_data import Floats
from resesop.case.values import FREE, VARIABLES, FieldFile, Value, Values
from resesop.errors import InputError
from resesop.inputs.clock import Clock
from resesop.inputs.expressions import Expression, parse_expression
from resesop.problem.stored import stored_formulas


class Profiles:
    """Makes profiles. Equal values give one object, which lets experiments share a matrix.

    Args:
        domain: The mesh.
        clock: That of the case's time, or None where a value must not depend on time.
        unknowns: Those that values may hold as factors.
        factor_of: The one whose factors are wanted. By default, the known parts of the values are.
    """

    def __init__(
        self,
        domain: Domain,
        clock: Clock | None = None,
        unknowns: Sequence[str] = (),
        factor_of: str | None = None,
    ) -> None:
        self._domain, self._clock = domain, clock
        self._unknowns, self._factor_of = unknowns, factor_of
        self._axes = VARIABLES[: domain.dimension]
        self._expressions: dict[str, float | Formula] = {}
        self._files: dict[Hashable, tuple[Profile, ...]] = {}

    def of(self, value: Value) -> Profile:
        """Return the profile for a number, an expression, regions or a file. Collective."""
        profile, *others = self.several(value)
        if others:
            assert isinstance(value, FieldFile)
            raise InputError(
                f"The field in {value.file} has {len(others) + 1} components, but this value is "
                f"one number. Choose one, from component = 0 to {len(others)}."
            )
        return profile

    def several(self, value: Value) -> tuple[Profile, ...]:
        """Return a profile for each component of a field in a file, or else one. Collective."""
        if isinstance(value, FieldFile) and not self._factor_of:
            if (key := (value.file, value.model_dump_json())) not in self._files:
                self._files[key] = tuple(stored_formulas(value, self._domain, self._clock))
            return self._files[key]
        if isinstance(value, Mapping):
            return ({region: self._single(item) for region, item in value.items()},)
        return (0.0 if isinstance(value, FieldFile) else self._single(value),)

    def components(self, values: Values, count: int) -> Components:
        """Return a profile for each of the state's components that is not free. Collective."""
        if isinstance(values, FieldFile) and len(vector := self.several(values)) == count:
            return dict(enumerate(vector))
        if not isinstance(values, list):
            values = [values] * count
        if len(values) != count:
            raise InputError(
                f"The list {values} has {len(values)} values, but the state has {count} "
                "component(s). Give one for each, or a single value for all."
            )
        return {k: self.of(value) for k, value in enumerate(values) if value != FREE}

    def _single(self, value: float | str) -> float | Formula:
        if not isinstance(value, str):
            return 0.0 if self._factor_of else float(value)
        if value not in self._expressions:
            self._expressions[value] = self._formula(value)
        return self._expressions[value]

    def _formula(self, text: str) -> float | Formula:
        expression = parse_expression(text, [*self._axes, "t", *self._unknowns])
        expression = expression.linear_part(self._unknowns, self._factor_of)
        formula = self._function(expression)
        if not (isinstance(formula, Formula) and formula.transient):
            return formula
        if self._clock is None:
            raise InputError(
                f"The expression '{text}' depends on the time t, but its value must not. Sources, "
                "conditions and known coefficients may, if the case has [time]. unknown.initial "
                'and synthetic.truth may, if unknown.space = "time".'
            )
        pairs = expression.products("t")
        histories = map(self._function, expression.parts_in("t"))
        return replace(
            formula,
            products=tuple((self._function(f), self._function(g)) for f, g in pairs),
            histories=tuple(each for each in histories if isinstance(each, Formula)),
        )

    def _function(self, expression: Expression) -> float | Formula:
        if not expression.variables:
            return float(expression())
        transient = "t" in expression.variables

        def at(points: Floats, time: Times) -> Floats:
            variables: dict[str, Times] = dict(zip(self._axes, points.T, strict=False))
            return expression(**variables | ({"t": time} if self._clock else {}))

        def bounds(box: Range, times: tuple[Times, Times]) -> Range:
            ranges = zip(self._axes, zip(box[0].T, box[1].T, strict=True), strict=False)
            return expression.bounds(**dict(ranges), t=times)

        formula = Formula(at, expression.continuous, transient, bounds, factors=expression.factors)
        return replace(formula, varies_in_space=expression.variables != {"t"})
