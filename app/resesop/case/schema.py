"""The sections of a case file. docs/case-file.md explains each key."""

import keyword
from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainSerializer, field_validator, model_validator

from resesop.case.data import Calibration, Data
from resesop.case.tank import Electrodes, check_tank
from resesop.case.values import InputPath, Name, Positive, Section, Value, Values
from resesop.solver.settings import Settings

# The built-in models, by the name of their unknown in −∇·(a∇u) + cu = f.
UNKNOWN_OF = {"diffusion": "a", "reaction": "c", "source": "f", "eit": "a"}
RESERVED = ("u", "v", "u_old", "dx", "ds", "x", "n", "t", "dt")
MOST_STEPS = 1_000_000

Count = Annotated[int, Field(ge=1)]
Function = Annotated[
    Callable[..., Any],
    PlainSerializer(lambda f: getattr(f, "__name__", "function"), when_used="json"),
]


class Mesh(Section):
    file: InputPath | None = None
    shape: Literal["square", "cube", "disk"] | None = None
    cells: Count | list[Count] | None = None
    size: Positive | list[Positive] | None = None
    simplices: bool = True
    refine: Annotated[int, Field(ge=0)] = 0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.file is None) == (self.shape is None):
            raise ValueError("give either file, or shape with cells")
        if self.file and (self.cells or self.size or not self.simplices):
            raise ValueError("cells, size and simplices go with shape. For a file, use refine")
        if self.shape and self.cells is None:
            raise ValueError("shape needs cells, the count along each side")
        lengths = {len(value) for value in (self.cells, self.size) if isinstance(value, list)}
        if lengths - {{"square": 2, "cube": 3}.get(self.shape or "")}:
            raise ValueError("cells and size take one number, or for a square or cube one per axis")
        if self.shape == "disk" and not self.simplices:
            raise ValueError("a disk is made of triangles. Leave simplices out")
        return self


class Model(Section):
    type: Literal["reaction", "diffusion", "source", "eit", "custom"] = "custom"
    file: InputPath | None = None
    residual: Function | None = None
    element: Function | None = None
    degree: Annotated[int, Field(ge=1, le=4)] = 1
    components: Annotated[int, Field(ge=1, le=32)] = 1
    coefficients: dict[str, Value] = {}
    petsc: dict[str, bool | int | float | str] = {}

    @model_validator(mode="after")
    def _check(self) -> Self:
        own = bool(self.file) + bool(self.residual)
        if self.type == "custom" and own != 1:
            raise ValueError("give type (reaction, diffusion, source or eit), or file for your own")
        if self.type != "custom" and (own or self.element or self.components > 1):
            raise ValueError("file and components are for your own model. Leave them or type out")
        return self


class Unknown(Section):
    name: str | None = None
    initial: Value
    transform: Literal["none", "log", "inclusions"] = "none"
    space: Literal["node", "cell", "region", "constant"] = "node"
    regions: list[Name] = []
    boundary: Name | None = None
    norm: Literal["L2", "H1", "H2", "Lp", "TV"] = "L2"
    length: Positive | None = None
    p: Annotated[float, Field(gt=1, le=2)] | None = None
    lower: float | None = None
    upper: float | None = None
    scale: Positive | None = None
    weight: Value = 1.0
    sensitivity: Annotated[float, Field(ge=0, le=1)] = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.norm == "Lp") != (self.p is not None):
            raise ValueError('p and norm = "Lp" go together. Give both or neither')
        if self.lower is not None and self.upper is not None and self.lower >= self.upper:
            raise ValueError("lower must be below upper")
        bounds = [bound for bound in (self.lower, self.upper) if bound is not None]
        if self.transform != "none" and min(bounds, default=1) <= 0:
            raise ValueError("with a log transform, bounds must be positive. It needs no lower = 0")
        if self.transform == "inclusions" and self.space not in ("node", "cell"):
            raise ValueError('inclusions need space = "node" or "cell". Or use transform = "log"')
        if self.boundary and self.space == "region":
            raise ValueError('on a boundary, use space = "node", "cell" or "constant"')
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


class Time(Section):
    end: Positive
    steps: Annotated[int, Field(ge=1, le=MOST_STEPS)]


class Synthetic(Section):
    truth: Value | dict[str, Value]
    noise: Annotated[float, Field(ge=0)] = 0.0
    seed: Annotated[int, Field(ge=0)] = 0
    refine: Annotated[int, Field(ge=0)] = 1
    mesh: Mesh | None = None
    reference: bool = False
    sensors: Annotated[int, Field(ge=1, le=1000)] | list[list[float]] | InputPath | None = None
    boundary: Name | None = None
    components: Annotated[list[Annotated[int, Field(ge=0)]], Field(min_length=1)] | None = None
    times: Annotated[list[float], Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.sensors is not None and self.boundary:
            raise ValueError("give sensors or boundary, not both")
        return self


class Checkpoint(Section):
    seconds: Annotated[float, Field(ge=0)] | None = None


class Case(Section):
    mesh: Mesh
    model: Model
    unknown: Annotated[list[Unknown], Field(min_length=1)]
    experiment: list[Experiment] = []
    electrodes: Electrodes | None = None
    time: Time | None = None
    data: Data | None = None
    synthetic: Synthetic | None = None
    calibration: Calibration = Calibration()
    solver: Settings = Settings()
    checkpoint: Checkpoint = Checkpoint()

    @field_validator("unknown", "experiment", mode="before")
    @classmethod
    def _one_or_several(cls, value: Any) -> Any:
        return [value] if isinstance(value, dict) else value

    @property
    def unknown_names(self) -> list[str]:
        return [unknown.name or UNKNOWN_OF.get(self.model.type, "") for unknown in self.unknown]

    @property
    def experiment_names(self) -> list[str]:
        return [each.name or str(number) for number, each in enumerate(self.experiment, 1)]

    @property
    def known_names(self) -> list[str]:
        tables = [self.model.coefficients, *(each.coefficients for each in self.experiment)]
        return list(dict.fromkeys(name for table in tables for name in table))

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.data is None) == (self.synthetic is None):
            raise ValueError("give either [data] with a file, or [synthetic] with a truth")
        if not self.experiment and self.model.type != "eit":
            raise ValueError("add an [[experiment]] with its source and boundary conditions")
        if len(set(self.experiment_names)) < len(self.experiment):
            raise ValueError("two experiments have the same name. Rename one")
        if self.synthetic and self.synthetic.times and not self.time:
            raise ValueError("synthetic.times needs a [time] section")
        if self.synthetic and self.time and self.time.steps > MOST_STEPS >> self.synthetic.refine:
            raise ValueError(
                f"each synthetic.refine doubles time.steps, to over {MOST_STEPS:,}. Lower one"
            )
        self._check_names()
        check_tank(self)
        return self

    def _check_names(self) -> None:
        names = self.unknown_names + self.known_names
        for name in names:
            if not name.isidentifier() or keyword.iskeyword(name) or name in RESERVED:
                raise ValueError(
                    f"'{name}' cannot name a coefficient. Set unknown.name to an argument of your "
                    f"residual other than {', '.join(RESERVED)}"
                )
            if names.count(name) > 1:
                raise ValueError(f"'{name}' names two coefficients. Rename or remove one")
            if self.model.type != "custom" and name not in ("a", "c", "f"):
                raise ValueError(f"the built-in models have coefficients a, c and f, not '{name}'")
        if UNKNOWN_OF.get(self.model.type, self.unknown_names[0]) not in self.unknown_names:
            raise ValueError(
                f"model.type = '{self.model.type}' seeks '{UNKNOWN_OF[self.model.type]}'. "
                "Change the type, or leave unknown.name out"
            )
