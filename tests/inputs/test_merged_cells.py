import openpyxl
import pytest

from resesop.inputs.tables import Column, read_table

COLUMNS = [Column("experiment", text=True), Column("x"), Column("y"), Column("value")]
HEADER = ["experiment", "x", "y", "value"]
DATA = [["a", 1, 1, 5], ["a", 1, 2, 6], ["b", 3, 3, 7]]
_ = None
LAYOUTS = {
    "names and numbers": (
        [HEADER, ["a", 1, 1, 5], [_, _, 2, 6], ["b", 3, _, 7]],
        "A2:A3 B2:B3 B4:C4",
    ),
    "a title": ([["x"], HEADER, *DATA], "A1:D1"),
    "headings on two levels": (
        [["experiment", "Position", _, "value"], [_, "x", "y"], *DATA],
        "A1:A2 B1:C1 D1:D2",
    ),
    "headings beside a unit": ([HEADER, [_, _, _, "m"], *DATA], "A1:A2 B1:B2 C1:C2"),
    "a tall row": ([HEADER, *DATA], "A4:A5 B4:B5 C4:C5 D4:D5"),
    "a wide column": ([HEADER, *DATA], "D1:E1 D2:E2 D3:E3 D4:E4"),
    "a name beyond the last row": ([HEADER, *DATA], "A4:A9"),
}


@pytest.mark.parametrize(("rows", "ranges"), LAYOUTS.values(), ids=LAYOUTS)
def test_merged_cells_are_read_as_they_are_shown(tmp_path, rows, ranges):
    book = openpyxl.Workbook()
    sheet = book.create_sheet("readings")
    for row in rows:
        sheet.append(row)
    for each in ranges.split():
        sheet.merge_cells(each)
    book.save(tmp_path / "a.xlsx")
    table = read_table(tmp_path / "a.xlsx", COLUMNS)
    assert [list(row) for row in zip(*table.columns.values(), strict=True)] == DATA
    assert not table.unused and table.units.keys() <= {"value"}
