"""The sections that every family's case has. docs/case-file.md explains each key."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from resesop.case.values import (
    ByUnknown,
    InputPath,
    MeshObject,
    Name,
    Positive,
    Reference,
    Section,
    TableObject,
    Value,
    source_of,
)
from resesop.inputs.expressions import parse_expression
from resesop.inputs.memory_tables import TableSource

Count = Annotated[int, Field(ge=1)]


def _condition_or_point(value: Any) -> Any:
    if isinstance(value, str):
        if re.search(r"(?<![<>=!])=(?!=)", value):
            raise ValueError("a comparison is written ==, <= or >=")
        if not parse_expression(value).continuous:
            return value
    elif isinstance(value, list) and all(isinstance(each, int | float) for each in value):
        return value
    raise ValueError('give a condition, such as "x == 0", or the coordinates of a node, as [0, 0]')


def _probability(value: float) -> float:
    if not 0 < value < 1:
        raise ValueError("give a probability between 0 and 1, such as 0.9 for 90 %")
    return value


class Mesh(Section):
    file: InputPath | None = None
    data: MeshObject | None = None
    facets: InputPath | None = None
    coarse: InputPath | None = None
    shape: Literal["interval", "square", "cube", "disk"] | None = None
    cells: Count | list[Count] | None = None
    size: Positive | list[Positive] | None = None
    origin: list[float] | None = None
    simplices: bool = True
    groups: dict[Name, Annotated[str | list[float], BeforeValidator(_condition_or_point)]] = {}
    grade: bool = True
    refine: Annotated[int, Field(ge=0)] | Literal["auto"] = 0

    @property
    def is_given(self) -> bool:
        """Whether it has a mesh or a shape. A family may build its own mesh otherwise."""
        return bool(self.file or self.data or self.shape)

    @property
    def dimension(self) -> int | None:
        """The dimension of a built-in shape."""
        return {"interval": 1, "square": 2, "disk": 2, "cube": 3}.get(self.shape or "")

    @property
    def refinements(self) -> int:
        """How often the mesh is refined, at least."""
        return 0 if self.refine == "auto" else self.refine

    def as_coarse(self) -> "Mesh":
        """Return the section that reads the mesh in `coarse`, with the same `groups`."""
        return Mesh.model_construct(file=self.coarse, groups=self.groups, grade=False)

    def _check_source(self) -> None:
        if self.data and (self.file or self.shape):
            raise ValueError("data is the mesh. Leave file and shape out")
        if not self.data and (self.file is None) == (self.shape is None):
            raise ValueError("give either file, or shape with cells")

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_source()
        if not self.shape and (self.cells or self.size or not self.simplices):
            raise ValueError("cells, size and simplices go with shape. For a file, use refine")
        if self.shape and self.cells is None:
            raise ValueError("shape needs cells, the count along each side")
        lengths = {len(value) for value in (self.cells, self.size) if isinstance(value, list)}
        if lengths - {None if self.shape == "disk" else self.dimension}:
            raise ValueError("cells and size take one number, or for a square or cube one per axis")
        if self.origin is not None and not self.shape:
            raise ValueError("origin moves a built-in shape. A file keeps its own coordinates")
        if self.origin is not None and len(self.origin) != self.dimension:
            raise ValueError(
                f"origin needs one coordinate per axis, {self.dimension} for this shape"
            )
        if self.shape == "disk" and not self.simplices:
            raise ValueError("a disk is made of triangles. Leave simplices out")
        return self


class Model(Section):
    type: str
    degree: Annotated[int, Field(ge=1, le=4)] = 1
    petsc: dict[str, bool | int | float | str] = {}


class Unknown(Section):
    name: str | None = None
    initial: Value
    transform: Literal["none", "log", "inclusions"] = "none"
    space: Literal["node", "cell", "region", "constant", "time"] = "node"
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
        if self.space == "time" and (self.boundary or self.regions):
            raise ValueError(
                'with space = "time" it is the same everywhere. Leave regions and boundary out, '
                "and name it in an experiment's source or condition"
            )
        return self


class Data(Section):
    file: InputPath | None = None
    table: TableObject | None = None
    reference: Reference | None = None
    columns: dict[str, Name | list[Name]] = {}
    sigma: Positive | None = None
    relative_sigma: Positive | None = None
    delta: Annotated[float, Field(ge=0)] | None = None

    @property
    def source(self) -> TableSource:
        """The file or the table with the readings."""
        given = self.file or self.table
        assert given is not None
        return source_of(given)

    @property
    def reference_source(self) -> TableSource | None:
        return source_of(self.reference) if self.reference else None

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        if self.file and self.table:
            raise ValueError("give file or table, not both")
        if not (self.file or self.table):
            raise ValueError("file is missing. Add it, or from Python give table")
        return self


class Synthetic(Section):
    truth: Value | dict[str, Value]
    noise: Annotated[float, Field(ge=0)] = 0.0
    seed: Annotated[int, Field(ge=0)] = 0
    refine: Annotated[int, Field(ge=0)] = 1
    mesh: Mesh | None = None


class Calibration(Section):
    background: bool = False
    drop_outliers: bool = False

    def turned_off(self) -> Self:
        """Return the section that corrects neither the start nor the data."""
        return type(self)(drop_outliers=False)


class Checks(Section):
    discretization: bool | Literal["auto"] = "auto"


class Uncertainty(Section):
    level: Annotated[float, AfterValidator(_probability)] = 0.9
    deviation: ByUnknown | None = None
    length: ByUnknown | None = None

    def given_for(self, name: str) -> tuple[float | None, float | None]:
        """Return the deviation and the length of an unknown's prior, as far as they are given."""
        deviation, length = (
            each.get(name) if isinstance(each, dict) else each
            for each in (self.deviation, self.length)
        )
        return deviation, length


class Checkpoint(Section):
    seconds: Annotated[float, Field(ge=0)] | None = None
