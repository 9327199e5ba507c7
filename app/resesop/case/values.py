"""The kinds of value that sections of a case share."""

import unicodedata
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    ValidationInfo,
)
from pydantic_core import PydanticCustomError

from resesop.inputs.expressions import parse_expression

VARIABLES = ("x", "y", "z", "t")
# In a list of Dirichlet values, a component that is not prescribed.
FREE = "free"


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


def _existing_path(value: Any, info: ValidationInfo) -> Path:
    if not isinstance(value, str | Path):
        raise PydanticCustomError("path_type", "must be a path in quotes")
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
    if isinstance(value, FieldFile) or (isinstance(value, dict) and "file" in value):
        return "<file>"
    if isinstance(value, dict):
        return "<regions>"
    return "<list>" if isinstance(value, list) else "<scalar>"


# For a section that may be written once as [name], or several times as [[name]].
ONE_OR_SEVERAL = BeforeValidator(lambda value: [value] if isinstance(value, dict) else value)

InputPath = Annotated[Path, BeforeValidator(_existing_path)]
Name = Annotated[str, BeforeValidator(_name), Field(min_length=1)]
Positive = Annotated[float, Field(gt=0)]
Scalar = Annotated[float | str, AfterValidator(_valid_expression)]


class FieldFile(Section):
    """A value in a mesh file, a result folder, a table or a raster. See docs/values.md."""

    file: InputPath
    name: str | None = None
    component: Annotated[int, Field(ge=0)] | None = None
    columns: dict[Name, Name] = {}
    bounds: Annotated[list[list[float]], AfterValidator(_valid_bounds)] | None = None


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
Values = Annotated[_Single | Annotated[list[Value], Tag("<list>")], Discriminator(_kind)]
# A positive number, or a table with one for some of the unknowns.
ByUnknown = Annotated[
    Annotated[Positive, Tag("<scalar>")] | Annotated[dict[Name, Positive], Tag("<table>")],
    Discriminator(lambda value: "<table>" if isinstance(value, dict) else "<scalar>"),
]
