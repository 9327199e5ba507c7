"""The kinds of value that sections of a case share."""

import unicodedata
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import date, time
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    PlainSerializer,
    PlainValidator,
    Tag,
    ValidationInfo,
    model_validator,
)
from pydantic_core import PydanticCustomError

from resesop.case.objects import Given, Listed, given_mesh, given_table, given_value
from resesop.inputs.expressions import parse_expression
from resesop.inputs.memory_tables import TableSource

VARIABLES = ("x", "y", "z", "t")
# In a list of Dirichlet values, a component that is not prescribed.
FREE = "free"


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


def _existing_path(value: Any, info: ValidationInfo) -> Path:
    if not isinstance(value, str | Path):
        raise PydanticCustomError("path_type", "must be a path in quotes")
    if str(value).startswith("<") and str(value).endswith(">"):
        raise ValueError(f"{value} was given from Python, and is not stored. Give it again")
    folder = (info.context or {}).get("folder", Path())
    # A case may have been typed on Windows, or on a system that spells accents another way.
    spellings = [str(value), str(value).replace("\\", "/")]
    spellings += [unicodedata.normalize(form, spellings[1]) for form in ("NFC", "NFD")]
    for text in spellings:
        with suppress(OSError, RuntimeError, ValueError):  # also ~name of no user, or too long
            return (folder / Path(text).expanduser()).resolve(strict=True)
    raise ValueError(
        f"{(folder / value).absolute()} does not exist, or may not be read. "
        "Paths are relative to the case file"
    )


def _valid_expression(value: Any, info: ValidationInfo) -> Any:
    if isinstance(value, str) and value != FREE:
        parse_expression(value, [*VARIABLES, *(info.context or {}).get("unknowns", ())])
    return value


def _name(value: Any) -> Any:
    if isinstance(value, int) and not isinstance(value, bool):
        return str(value)
    return unicodedata.normalize("NFC", value.strip()) if isinstance(value, str) else value


def _valid_bounds(pairs: list[list[float]]) -> list[list[float]]:
    if not pairs or not all(len(pair) == 2 and pair[0] < pair[1] for pair in pairs):
        raise ValueError("must be [[xmin, xmax], [ymin, ymax]], with the smaller number first")
    return pairs


def _kind(value: Any) -> str:
    if isinstance(value, dict):
        return "<file>" if "file" in value else "<regions>"
    if isinstance(value, list) and not isinstance(value, Listed):
        return "<list>"
    return "<scalar>" if isinstance(value, str | int | float | date | time | None) else "<file>"


def _short_array_as_list(value: Any, info: ValidationInfo) -> Any:
    """An array has a value for each component, if the state may have as many."""
    most = (info.context or {}).get("components", 1)
    is_short = isinstance(value, Listed) and value.array.ndim == 1 and len(value) <= most
    return list(value) if is_short else value


def _path_or(make: Callable[[Any], Given]) -> PlainValidator:
    def validate(value: Any, info: ValidationInfo) -> Path | Given:
        is_typed = isinstance(value, str | Path | int | float | date | time)
        return _existing_path(value, info) if is_typed else make(value)

    return PlainValidator(validate)


def _table(value: Any) -> Given:
    if isinstance(value, str | Path):
        raise ValueError("is for a DataFrame, from Python. For a file, give data.file")
    return given_table(value, "data.table")


def source_of(value: Path | Given) -> TableSource:
    """Return a table as its reader takes it."""
    return value.content if isinstance(value, Given) else value


def all_values(value: Any) -> Iterator[Any]:
    """Yield a value and all that it holds, whatever the order of its tables."""
    yield value
    if isinstance(value, BaseModel | dict):
        value = [item for _, item in sorted(dict(value).items())]
    for item in value if isinstance(value, list) else []:
        yield from all_values(item)


# For a section that may be written once as [name], or several times as [[name]].
ONE_OR_SEVERAL = BeforeValidator(lambda value: [value] if isinstance(value, dict) else value)

InputPath = Annotated[Path, BeforeValidator(_existing_path)]
_DESCRIBED = PlainSerializer(str, when_used="json")
MeshObject = Annotated[Given, PlainValidator(given_mesh), _DESCRIBED]
TableObject = Annotated[Given, PlainValidator(_table), _DESCRIBED]
Reference = Annotated[
    Path | Given, _path_or(partial(given_table, name="data.reference")), _DESCRIBED
]
Name = Annotated[str, BeforeValidator(_name), Field(min_length=1)]
Positive = Annotated[float, Field(gt=0)]
Scalar = Annotated[float | str, AfterValidator(_valid_expression)]


class FieldFile(Section):
    """A value in a mesh file, a result folder, a table or a raster. See docs/values.md.

    From Python, an object may stand for the file, or for this whole section.
    """

    file: Annotated[Path | Given, _path_or(given_value), _DESCRIBED]
    name: str | None = None
    component: Annotated[int, Field(ge=0)] | None = None
    columns: dict[Name, Name] = {}
    bounds: Annotated[list[list[float]], AfterValidator(_valid_bounds)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _wrap(cls, value: Any) -> Any:
        return value if isinstance(value, dict | FieldFile) else {"file": value}


_Single = (
    Annotated[Scalar, Tag("<scalar>")]
    | Annotated[FieldFile, Tag("<file>")]
    | Annotated[dict[Name, Scalar], Field(min_length=1), Tag("<regions>")]
)
_NOT_A_VALUE: dict[str, Any] = {
    "custom_error_type": "kind",
    "custom_error_message": "must be a number, an expression, a table of regions or { file = ... }",
}
Value = Annotated[_Single, Discriminator(_kind, **_NOT_A_VALUE)]
# One value for all components of the state, or a list with one for each.
Values = Annotated[
    _Single | Annotated[list[Value], Tag("<list>")],
    Discriminator(_kind),
    BeforeValidator(_short_array_as_list),
]
# A positive number, or a table with one for some of the unknowns.
ByUnknown = Annotated[
    Annotated[Positive, Tag("<scalar>")] | Annotated[dict[Name, Positive], Tag("<table>")],
    Discriminator(lambda value: "<table>" if isinstance(value, dict) else "<scalar>"),
]
