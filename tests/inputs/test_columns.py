import re

import pytest

from resesop.errors import InputError
from resesop.inputs.tables import Column, read_table

COLUMNS = [Column("x"), Column("y"), Column("value"), Column("sigma", required=False)]


@pytest.fixture
def read(tmp_path):
    def read(text, **headings):
        (tmp_path / "d.csv").write_text(text)
        table = read_table(tmp_path / "d.csv", COLUMNS, headings, "data.columns")
        return [values.item() for values in table.columns.values()]

    return read


@pytest.mark.parametrize(
    ("text", "headings"),
    [
        ("Easting,y,Head (m)\n1,2,3", {"x": "EASTING", "value": "head"}),
        ("x,y,Head (m),Head (ft)\n1,2,3,4", {"value": "Head [m]"}),
        ("x,y,Head,Head (ft)\n1,2,3,4", {"value": "Head"}),
        ("x,y,value,Δh / m\n1,2,4,3", {"value": "Δh"}),
        ("y,x,value\n1,2,3", {"x": "y", "y": "x"}),
        ("x,y,sigma\n1,2,3", {"value": "sigma"}),
        ("x,y,u,U\n1,2,4,3", {"value": "U"}),
    ],
)
def test_given_headings_take_precedence(read, text, headings):
    assert read(text, **headings) == [1, 2, 3]


@pytest.mark.parametrize(
    ("headings", "message"),
    [
        ({"sigma": "err"}, "no column 'err' among the headings x, y, value, a.*in data.columns"),
        ({"vaule": "a"}, "data.columns.*Did you mean 'value'"),
        ({"x": "a", "y": "a"}, "for both 'x' and 'y'"),
        ({"value": "a"}, "row 2, column 'a': 'dry' is not a number"),
    ],
)
def test_mistakes_in_given_headings(read, headings, message):
    with pytest.raises(InputError, match=message):
        read("x,y,value,a\n1.0,2,3,dry", **headings)


@pytest.mark.parametrize(
    "text",
    [
        "East,North,Head (m)\n1,2,3",
        "East,North,Head (m)",
        "Heads of the x survey\nSerial;12\n\nEast;North;Head (m)\nm;m;m\n1,5;2;3",
        "Survey\t\t\nEast\tNorth\tHead (m)\n1\t2\t3",
        "East North Head (m)\n1 2 3",
    ],
)
def test_a_refusal_lists_the_headings_the_needs_and_the_cure(read, text):
    parts = (
        "headings East, North, Head (m). The table needs x, y, value",
        'data.columns = { x = "East", y = "North", value = "Head (m)" }',
    )
    with pytest.raises(InputError, match=".*".join(map(re.escape, parts))):
        read(text)
