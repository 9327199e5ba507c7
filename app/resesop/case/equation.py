"""A case that states its equation: the model, its experiments and its time steps."""

import keyword
from collections.abc import Callable, Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainSerializer, model_validator

from resesop.case.schema import Case
from resesop.case.sections import Model
from resesop.case.time import MOST_STEPS, Time
from resesop.case.values import ONE_OR_SEVERAL, InputPath, Name, Section, Value, Values

# The built-in models, by the name of their unknown in −∇·(a∇u) + cu = f.
UNKNOWN_OF = {"diffusion": "a", "reaction": "c", "source": "f"}
# The arguments of a residual that are not coefficients.
RESERVED = ("u", "v", "u_old", "dx", "ds", "x", "n", "t", "dt")

Function = Annotated[
    Callable[..., Any],
    PlainSerializer(lambda f: getattr(f, "__name__", "function"), when_used="json"),
]


class EquationModel(Model):
    type: Literal["reaction", "diffusion", "source", "custom"] = "custom"
    file: InputPath | None = None
    residual: Function | None = None
    element: Function | None = None
    components: Annotated[int, Field(ge=1, le=32)] = 1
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


class Robin(Section):
    coefficient: Values
    ambient: Values = 0.0


class Experiment(Section):
    name: Name | None = None
    source: Values = 0.0
    dirichlet: dict[Name, Values] = {}
    neumann: dict[Name, Values] = {}
    robin: dict[Name, Robin] = {}
    initial: Values = 0.0
    coefficients: dict[str, Value] = {}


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
    def has_user_code(self) -> bool:
        return self.model.type == "custom"

    def must_be_positive(self, name: str) -> bool:
        return not self.has_user_code and name == "a"

    def unused_keys(self) -> Iterator[tuple[str, str]]:
        yield from super().unused_keys()
        for experiment in self.experiment:
            if experiment.initial and not self.has_user_code and not self.time:
                yield "experiment.initial", "without [time]"
            for kind in ("neumann", "robin"):
                for group in getattr(experiment, kind):
                    # A list may leave components free.
                    if not isinstance(experiment.dirichlet.get(group, []), list):
                        yield f"experiment.{kind}.{group}", "beside a Dirichlet condition there"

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
            if not self.has_user_code and name not in ("a", "c", "f"):
                raise ValueError(f"the built-in models have coefficients a, c and f, not '{name}'")
        if self.default_unknown and self.default_unknown not in self.unknown_names:
            raise ValueError(
                f"model.type = '{self.model.type}' seeks '{self.default_unknown}'. "
                "Change the type, or leave unknown.name out"
            )
        return self
