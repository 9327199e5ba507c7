"""A plain table of a survey, with the numbers of four electrodes in each row."""

from collections.abc import Mapping

from resesop.inputs.memory_tables import TableSource
from resesop.inputs.surveys.contents import ELECTRODES, SurveyFile, electrode_numbers
from resesop.inputs.surveys.quantities import ALIASES, survey_values
from resesop.inputs.tables import Column, read_table

_COLUMNS = [
    Column(name, required=name in ELECTRODES, aliases=aliases, may_be_empty=name not in ("a", "m"))
    for name, aliases in ALIASES.items()
]


def read_plain_table(path: TableSource, headings: Mapping[str, str]) -> SurveyFile:
    table = read_table(path, _COLUMNS, headings, "data.columns")
    numbers = electrode_numbers(path, table.columns, table.rows)
    return SurveyFile(path, numbers, table.rows, survey_values(path, table.columns, table.units))
