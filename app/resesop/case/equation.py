"""A case that states its equation: the model, its experiments and its time steps."""

import keyword
from collections.abc import Callable, Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainSerializer, ValidationInfo, model_validator

from resesop.case.experiment import Experiment, can_be_variables, named_in
from resesop.case.schema import Case
from resesop.case.sections import Model
from resesop.case.time import MOST_STEPS, Time
from resesop.case.values import (
    ONE_OR_SEVERAL,
    InputPath,
    Value,
)

# The built-in models, by the name of their unknown in s ∂u/∂t − ∇·(a∇u) + cu = f.
UNKNOWN_OF = {"diffusion": "a", "reaction": "c", "source": "f"}
BUILT_IN = ("a", "c", "f", "s")
# The arguments of a residual that are not coefficients.
RESERVED = ("u", "v", "u_old", "dx", "ds", "x", "n", "t", "dt")
MOST_COMPONENTS = 32

Function = Annotated[
    Callable[..., Any],
    PlainSerializer(lambda f: getattr(f, "__name__", "function"), when_used="json"),
]


class EquationModel(Model):
    type: Literal["reaction", "diffusion", "source", "custom"] = "custom"
    file: InputPath | None = None
    residual: Function | None = None
    element: Function | None = None
    components: Annotated[int, Field(ge=1, le=MOST_COMPONENTS)] = 1
    coefficients: dict[str, Value] = {}
    axisymmetric: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        own = bool(self.file) + bool(self.residual)
        if self.type == "custom" and own != 1:
            raise ValueError('give type, such as "diffusion", or file for your own model')
        if self.type != "custom" and (own or self.element or self.components > 1):
            raise ValueError("file and components are for your own model. Leave them or type out")
        if self.type == "custom" and self.axisymmetric:
            raise ValueError(
                "axisymmetric is for the built-in models. Leave it out, multiply your residual's "
                "terms by x[0], and let it take the arguments `source` and `flux`"
            )
        return self


def _tables(case: Any, section: str) -> list[dict[str, Any]]:
    """Return the tables of a section that may be repeated, or none if it is not valid."""
    given = case.get(section) if isinstance(case, dict) else None
    tables: list[Any] = given if isinstance(given, list) else [given]
    return tables if all(isinstance(each, dict) for each in tables) else []


class EquationCase(Case):
    model: EquationModel
    experiment: Annotated[list[Experiment], ONE_OR_SEVERAL] = []
    time: Time | None = None

    @property
    def default_unknown(self) -> str:
        return UNKNOWN_OF.get(self.model.type, "")

    @property
    def experiment_names(self) -> list[str]:
        return [each.name or str(number) for number, each in enumerate(self.experiment, 1)]

    @property
    def known_names(self) -> list[str]:
        tables = [self.model.coefficients, *(each.coefficients for each in self.experiment)]
        return list(dict.fromkeys(name for table in tables for name in table))

    @property
    def factor_names(self) -> list[str]:
        """The unknowns that are factors in the experiments' values."""
        names = can_be_variables(self.unknown_names)
        used = set().union(*(each.variables(names) for each in self.experiment))
        return [name for name in names if name in used]

    @property
    def has_user_code(self) -> bool:
        return self.model.type == "custom"

    @property
    def further_files(self) -> tuple[str, ...]:
        return ("states.pvd",) if self.time else ()

    def must_be_positive(self, name: str) -> bool:
        return not self.has_user_code and name in ("a", "s")

    def unused_keys(self) -> Iterator[tuple[str, str]]:
        yield from super().unused_keys()
        if "s" in self.known_names and not self.has_user_code and not self.time:
            yield "The coefficient s", "without [time]"
        for experiment in self.experiment:
            if experiment.initial and not self.has_user_code and not self.time:
                yield "experiment.initial", "without [time]"
            for kind in ("neumann", "robin"):
                for group in getattr(experiment, kind):
                    # A list may leave components free.
                    if not isinstance(experiment.dirichlet.get(group, []), list):
                        yield f"experiment.{kind}.{group}", "beside a Dirichlet condition there"

    @model_validator(mode="before")
    @classmethod
    def _offer_unknowns(cls, table: Any, info: ValidationInfo) -> Any:
        """Let expressions name the unknowns, and short arrays stand for components."""
        if info.context is not None:
            names = (each.get("name") for each in _tables(table, "unknown"))
            info.context["unknowns"] = can_be_variables(names)
            is_own = any(each.keys() & {"file", "residual"} for each in _tables(table, "model"))
            info.context["components"] = MOST_COMPONENTS if is_own else 1
        return table

    @model_validator(mode="before")
    @classmethod
    def _smooth_beside_point_sources(cls, table: Any) -> Any:
        """Make H1 the default norm there, since in L2 a field takes a spike at each source."""
        if not any(each.get("point_sources") for each in _tables(table, "experiment")):
            return table
        unknowns = [
            {"norm": "H1"} | each if each.get("space", "node") == "node" else each
            for each in _tables(table, "unknown")
        ]
        return table | {"unknown": unknowns} if unknowns else table

    @model_validator(mode="after")
    def _attach_start(self) -> Self:
        for each in self.objects:
            each.start = self.time.first if self.time else 0.0
        return self

    @model_validator(mode="after")
    def _check_experiments(self) -> Self:
        if not self.experiment:
            raise ValueError("add an [[experiment]] with its source and boundary conditions")
        if len(set(self.experiment_names)) < len(self.experiment):
            raise ValueError("two experiments have the same name. Rename one")
        steps = self.time and self.time.steps
        if (
            self.synthetic
            and isinstance(steps, int)
            and steps > MOST_STEPS >> self.synthetic.refine
        ):
            raise ValueError(
                f"each synthetic.refine doubles time.steps, to over {MOST_STEPS:,}. Lower one"
            )
        return self

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        names = self.unknown_names + self.known_names
        for name in names:
            if not name.isidentifier() or keyword.iskeyword(name) or name in RESERVED:
                raise ValueError(
                    f"'{name}' cannot name a coefficient. Set unknown.name to an argument of your "
                    f"residual other than {', '.join(RESERVED)}"
                )
            if names.count(name) > 1:
                raise ValueError(f"'{name}' names two coefficients. Rename or remove one")
        for name, unknown in zip(self.unknown_names, self.unknown, strict=True):
            is_storage = name == "s" and not self.has_user_code
            if (unknown.space == "time" or is_storage) and not self.time:
                raise ValueError(f"the unknown '{name}' needs a [time] section. Add one")
        return self

    @model_validator(mode="after")
    def _check_known_values(self) -> Self:
        tables = [self.model.coefficients, *(each.coefficients for each in self.experiment)]
        values = [list(table.values()) for table in tables]
        values += [[each.initial, each.weight] for each in self.unknown]
        for name in named_in(values, can_be_variables(self.unknown_names)):
            raise ValueError(
                f"a known coefficient, a start or a weight names the unknown '{name}'. Only an "
                "experiment's sources, conditions and initial state can"
            )
        return self

    @model_validator(mode="after")
    def _check_built_in_names(self) -> Self:
        if self.has_user_code:
            return self
        factors = self.factor_names
        for name in self.unknown_names + self.known_names:
            if name in BUILT_IN and name in factors:
                raise ValueError(
                    f"'{name}' is a coefficient of the built-in equation, so an experiment cannot "
                    "hold it too. Give that unknown another name, such as 'q'"
                )
            if name not in (*BUILT_IN, *factors):
                raise ValueError(
                    f"the built-in models have coefficients a, c, f and s, not '{name}'. Any other "
                    "unknown must be named in an experiment's source, conditions or initial state"
                )
        sought = set(self.unknown_names) & set(UNKNOWN_OF.values())
        if sought and self.default_unknown not in sought:
            raise ValueError(
                f"model.type = '{self.model.type}' seeks '{self.default_unknown}'. "
                "Change the type, or leave unknown.name out"
            )
        return self
