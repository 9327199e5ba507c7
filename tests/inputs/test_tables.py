import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from resesop.errors import InputError
from resesop.inputs.tables import Column, read_table
from support import shared

COLUMNS = [
    Column("experiment", text=True, required=False),
    Column("x"),
    Column("y"),
    Column("value", aliases=("head",), may_be_missing=True),
    Column("sigma", required=False),
]
EXPECTED = {"x": [1.5, 3], "y": [-2, 4], "value": [0.001, 50]}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "relevé 1.csv"

    def read(text, encoding="utf-8"):
        path.write_bytes(text.encode(encoding))
        return read_table(path, COLUMNS)

    return read


def as_lists(table):
    return {name: values.tolist() for name, values in table.columns.items()}


def save_workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_the_aquifer_heads_agree_with_numpy():
    path = shared("cases/aquifer/heads.csv")
    expected = np.genfromtxt(path, delimiter=",", names=True, dtype=None)
    assert as_lists(read_table(path, COLUMNS)) == {
        n: expected[n].tolist() for n in expected.dtype.names
    }


@pytest.mark.parametrize(
    "text",
    [
        "x,y,value\n1.5,-2,1.0D-3\n3,4,5d1",
        "sep=;\nx;y;value\n1,5;−2;0,001\n3;4;50\n;;\n",
        '"x","y","value"\n"1,5" , "-2","0,001"\n3,4,50\n',
        "  x [m]   y [m]  value (m a.s.l.)\n 1,5  -2  0,001\n 3\t4  50",
        "x\t\ty\t\tvalue\n1.50000000\t-2\t\t0.001\n3\t\t4\t\t50",
        "x\ty\tvalue\tsigma of pump\n1.5\t-2\t0.001\t\n3\t4\t50\tnone",
        "HEAD|Y / m|X_m\n0.001|-2|1.5\n50|4|3",
        ',x,note,y,value,\n0,1.5,"dry,\nlate",-2,0.001,\n1,3,,4,50,',
        'Table of x y value\n5" well, 2024\n\nx,y,value\n# a "remark\n1.5,-2,.001 # sic\n\n3,4,50',
        "% Model: site\n% x y value\n1.5 -2 0.001\n3 4 50",
        "x,y,value\nm,m,[-]\n1.5,-2,0.001\nx,y,value\n3,4,50",
        "x,y,value,note\n1.5,-2,0.001,a,\n3.0,4,50,,",
        "x,y,value,head\n1.5,-2,0.001,7\n3,4,50,7",
        "# x is east of the gate\n1.5, -2, 0.001\n3, 4, 50",
        "1,5 -2 0,001\n3 4 50",
    ],
)
def test_different_layouts_give_the_same_table(read, text):
    assert as_lists(read(text)) == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("x,y,value\n", "no rows"),
        ("x,y,vaule\n1,2,3", "row 1: there is no column 'value'.*Rename 'vaule'"),
        ("# y x val\n1 2 3", "no column 'value'"),
        ("a,b,c\n1,2,3", "among the headings a, b, c. The table needs x, y, value"),
        ("1,2,3,4", "no header"),
        ("x,X [m],y,value\n1,2,3,4", "row 1: columns 1 .* and 2"),
        ("1,2,3\nx,y,value\n4,5,6", "row 1 looks like data"),
        ("x,y,value\n1,2,3\n1,2", "row 3, column 3"),
        ("x,y,value\n1,5,2,3", "row 2, column 4.*semicolons"),
        ("x,y,value,note\n1,2,3,\n1,5,2,3,", "row 3, column 5"),
        ("x,y,value,note\n1,5,2,3,\n1,5,2,3,", "row 2, column 5"),
        ("x y value\n1 200 2 3", "row 2, column 4"),
        ("x;y;value\n1.234,5;2;3", "row 2, column 'x'.*thousands"),
        ("x;y;value\n950;2;3\n1.200;2;3", "row 3, column 'x'.*thousands"),
        ("x;y;value\n1,200;2.5;3", "row 2, column 'x'.*thousands"),
        ('x,y,value\n1,"1,200",3', "row 2, column 'y'.*thousands"),
        ("x,y,value\n1,2,inf", "row 2, column 'value'.*infinite"),
        ("x,y,value\n1,2,1e999", "row 2, column 'value'.*infinite"),
        ("x,y,value\n1,2,1_0", "row 2, column 'value'.*not a number"),
        ("x,y,value\n1,2,error\n1,2,3", "row 2, column 'value'.*not a number"),
        ("value,x,y\n#DIV/0!,2,3", "row 2, column 'value'.*not a number"),
        ("x,y,value\n\n1,,3", "row 3, column 'y'.*empty"),
        ("x,y,value\n1,2,NaN", "every row"),
        ('x,y,value,note\n1,2,3,"open\n4,5,6,', "row 2: a quote"),
        ('x,y,value,note\n1,2,3,"\n4,5,6,"', "row 2: a quote"),
        ("experiment,x,y,value\n#1,1,2,3\nb,1,2,3", "row 2, column 1: '#1'"),
        ("experiment,x,y,value\na,1,2,3\nTotal,1,2,3", "row 3, column 1: 'Total'"),
    ],
)
def test_errors_name_their_row_and_column(read, text, message):
    with pytest.raises(InputError, match=f"relevé 1.csv.*{message}"):
        read(text)


@pytest.mark.parametrize(
    "text", ["x,y,value\n1.234,2,3", "x;y;value\n1,234;2;3", "x y value\n1,234 2,5 3"]
)
def test_three_decimals_are_read_if_the_mark_is_unambiguous(read, text):
    assert as_lists(read(text))["x"] == [1.234]


def test_missing_readings_are_skipped_with_a_warning(read, caplog):
    table = read("value,x,y,sigma\n,1,2,\n3,1,2,1\nNaN,1,2,1\n\n#N/A,1,2,1\n4,1,2,1")
    assert (as_lists(table)["value"], table.rows.tolist()) == ([3, 4], [3, 7])
    assert "skipped 3 of 5 rows" in caplog.text


def test_a_misspelt_column_and_a_commented_row_give_warnings(read, caplog):
    table = read("experiment,x,y,value,simga\n#A,1,2,3,4\nB,1,2,3,4")
    assert as_lists(table) == {"experiment": ["B"], "x": [1], "y": [2], "value": [3]}
    assert "Did you mean 'sigma'" in caplog.text
    assert "If '#A' is a name" in caplog.text


def test_names_stay_text(read):
    names = ["u\u0308", "1.0", "01", "1.10", " NA ", '"#1"', '"a, ""b"""']
    table = read("experiment,x,y,value\n" + "".join(f"{name},1,2,3\n" for name in names))
    assert as_lists(table)["experiment"] == ["ü", "1", "01", "1.10", "NA", "#1", 'a, "b"']


@pytest.mark.parametrize(
    "head", ["X [m],y (mm),Value in m,sigma", "x,y,value,sigma\n[m],[mm],[m],"]
)
def test_units_are_kept_and_compared(read, head):
    table = read(f"{head}\n1,2,3,4")
    assert table.units == {"x": "m", "y": "mm", "value": "m"}
    table.require_same_unit("value", "sigma", "z")
    with pytest.raises(InputError, match="'x' is in m, but 'y' is in mm"):
        table.require_same_unit("x", "y")


def test_sigma_in_percent_is_refused_for_values_without_a_unit(read):
    with pytest.raises(InputError, match="'sigma' is in %"):
        read("x,y,value,sigma [%]\n1,2,3,4").require_same_unit("value", "sigma")


def test_workbook(tmp_path, caplog):
    rows = [
        ["Survey"],
        [],
        [None, "Experiment", "X\n[m]", "y", "value", "note"],
        [None, 1.0, 1.5, -2, 0.001, 'the 5" pipe'],
        [None, "b", 0, 0],
        [None, "well # 2", "3", 4, 50],
    ]
    table = read_table(save_workbook(tmp_path / "a.xlsx", notes=[["Hello"]], data=rows), COLUMNS)
    assert as_lists(table) == EXPECTED | {"experiment": ["1", "well # 2"]}
    assert (table.rows.tolist(), table.units) == ([4, 6], {"x": "m"})
    assert "skipped 1 of 3 rows" in caplog.text

    path = save_workbook(tmp_path / "b.xlsx", May=rows, June=rows)
    with pytest.raises(InputError, match=r"'May'.*'June'"):
        read_table(path, COLUMNS)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(InputError, match="damaged"):
        read_table(path, COLUMNS)


def test_matlab_vectors(tmp_path):
    path = tmp_path / "a.mat"
    vectors = {"X": [1.5, 0, 3], "y": [[-2], [0], [4]], "value": [0.001, np.nan, 50]}
    savemat(path, vectors | {"experiment": [1.0, 1.0, 2.0], "other": np.eye(2)})
    assert as_lists(read_table(path, COLUMNS)) == EXPECTED | {"experiment": ["1", "2"]}
    for y, message in (([1, 2], "differ in length"), (np.eye(3), "not a vector")):
        savemat(path, vectors | {"y": y})
        with pytest.raises(InputError, match=message):
            read_table(path, COLUMNS)


NUMBERS = st.floats(allow_nan=False, allow_infinity=False)


@given(
    rows=st.lists(st.tuples(NUMBERS, NUMBERS, NUMBERS), min_size=1, max_size=4),
    order=st.permutations(range(4)),
    dialect=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,"]),
    heading=st.sampled_from(["{}", "{} [m]", '"{}"']),
    exponent=st.sampled_from("eED"),
    line_end=st.sampled_from(["\n", "\r\n", "\n\n", "\n# remark\n"]),
    encoding=st.sampled_from(["utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
)
def test_numbers_are_read_exactly_in_every_dialect(
    read, rows, order, dialect, heading, exponent, line_end, encoding
):
    delimiter, mark = dialect
    grid = [[heading.format(name) for name in ("X", "y", "Value", "Gerät")]]
    for row in rows:
        grid.append([*(f"{v:.16e}".replace("e", exponent).replace(".", mark) for v in row), "ä"])
    lines = ["Messung", *(delimiter.join(cells[i] for i in order) for cells in grid)]
    table = read(line_end.join(lines), encoding)
    assert list(zip(*as_lists(table).values(), strict=True)) == rows


@given(st.text('12.,;e-"# \t\nx\0', max_size=12), st.sampled_from(",;\t "), st.integers(0, 22))
def test_a_damaged_table_is_refused_or_well_formed(read, damage, delimiter, place):
    text = "x,y,value\n1,2,3\n4,5,6\n".replace(",", delimiter)
    try:
        table = read(text[:place] + damage + text[place:])
    except InputError as error:
        assert "relevé 1.csv" in str(error)
    else:
        assert np.isfinite([table.rows, *table.columns.values()]).all()


@pytest.mark.parametrize(
    "below",
    [",-,-,-,", "-,-,-,-,-", "Unit,--,,---,m", "[-],–,—,-,", "----,----,----,----,----\n,m,m,-,"],
)
def test_dashes_below_the_header_stand_for_no_unit(read, below, caplog):
    table = read(f"experiment,x,y,value,depth\n{below}\na,1.5,-2,0.001,7\nb,3,4,50,8")
    assert as_lists(table) == EXPECTED | {"experiment": ["a", "b"]}
    assert "skipped" not in caplog.text
    assert table.units == ({"x": "m", "y": "m"} if "m,m" in below else {})


@pytest.mark.parametrize("first", ["A,-,-", "7,-,-", ",NaN,NaN"])
def test_a_point_without_coordinates_is_no_row_of_units(tmp_path, first):
    (tmp_path / "points.csv").write_text(f"name,x,y\n{first}\nB,1,2")
    with pytest.raises(InputError, match="row 2, column 'x': the cell is empty"):
        read_table(tmp_path / "points.csv", [Column("x"), Column("y")])


@pytest.mark.parametrize("empty", ["", "NaN", "-", "#N/A"])
def test_an_optional_column_without_values_is_absent(read, empty):
    rows = f",1.5,-2,0.001,{empty}\n,3,4,50,{empty}\n,5,6,,0.1"
    table = read(f"experiment,x,y,value,sigma [mm]\n{rows}")
    assert (as_lists(table), table.units) == (EXPECTED, {})


def test_gaps_in_an_optional_column_and_an_empty_required_one_are_refused(read):
    with pytest.raises(InputError, match=r"row 3, column 'sigma'.*may also be removed"):
        read("x,y,value,sigma\n1,2,3,0.1\n4,5,6,")
    with pytest.raises(InputError, match=r"column 'y'.*So is the whole column"):
        read("x,y,value\n1,,3\n4,,6")
