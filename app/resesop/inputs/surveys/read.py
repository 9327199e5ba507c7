"""Read a survey in any format. Suffixes are shared between formats, so the content decides."""

import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from resesop.errors import InputError
from resesop.inputs.matlab import is_matlab
from resesop.inputs.memory_tables import MemoryTable, TableSource
from resesop.inputs.sheets import is_workbook
from resesop.inputs.surveys.agi import is_agi, read_agi
from resesop.inputs.surveys.contents import SurveyFile
from resesop.inputs.surveys.res2dinv import is_res2dinv, read_res2dinv
from resesop.inputs.surveys.syscal import is_syscal, read_syscal
from resesop.inputs.surveys.table import read_plain_table
from resesop.inputs.surveys.unified import is_unified, read_unified
from resesop.inputs.text import read_text

type Lines = Sequence[str]

# For each format its test and its reader. The first that fits is taken.
_FORMATS: dict[str, tuple[Callable[[Lines], bool], Callable[[Path, Lines], SurveyFile]]] = {
    "AGI": (is_agi, read_agi),
    "Syscal": (is_syscal, read_syscal),
    "Res2DInv": (is_res2dinv, read_res2dinv),
    "unified": (is_unified, read_unified),
}
_APPARENT = re.compile(r"(?i)\b(rho_?a|apparent[ _]resistivity)\b")
_HEADER_ROWS = 20


def read_survey(path: TableSource, headings: Mapping[str, str] | None = None) -> SurveyFile:
    """Read an instrument's file, or else a plain table, whose `headings` are data.columns."""
    lines = _lines(path)
    if isinstance(path, MemoryTable) or (name := _format_of(lines)) is None:
        return read_plain_table(path, headings or {})
    if headings:
        raise InputError(f"{path} is in the {name} format, not a table. Leave data.columns out.")
    return _FORMATS[name][1](path, lines)


def looks_like_survey(path: TableSource) -> bool:
    """Tell whether the file has a survey's format, or is a table of apparent resistivities."""
    lines = _lines(path)
    has_format = isinstance(path, Path) and _format_of(lines) is not None
    return has_format or any(map(_APPARENT.search, lines[:_HEADER_ROWS]))


def _lines(path: TableSource) -> Lines:
    if isinstance(path, MemoryTable):
        return [" ".join(path.headings)]
    if is_matlab(path) or is_workbook(path):
        return []
    return read_text(path, has_names=False).split("\n")


def _format_of(lines: Lines) -> str | None:
    return next((name for name, (fits, _) in _FORMATS.items() if fits(lines)), None)
