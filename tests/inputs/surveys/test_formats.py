"""One survey in each format, and damaged files."""

import numpy as np
import pytest

from resesop import InputError
from resesop.inputs.surveys import looks_like_survey, read_electrodes, read_survey
from support.surveys import NUMBERS, X, apparent, resistances, rows_of, save, unified

R, PLACES = resistances(), X[NUMBERS - 1]
ONES = np.ones(len(R))


def general(values=R, quantity=1, x_flag=1, heights=0 * X, header=("0",), more=(), end=("0",) * 4):
    pairs = np.stack([PLACES, heights[NUMBERS - 1]], axis=2).reshape(-1, 8)
    start = ["Line 1", "2.0", "11", "0", "Type of measurement (0=app. resistivity,1=resistance)"]
    rows = rows_of(4 * ONES, pairs, values, *more, separator=", ")
    return [*start, str(quantity), str(len(values)), str(x_flag), *header, *rows, *end]


def indexed(array, rows, flag=0, end=("0", "0")):
    return ["", "1", str(array), str(len(rows)), str(flag), "0", *rows, *end]


def syscal(header, separator, before="", after=""):
    rows = rows_of(PLACES, apparent(), 0.1 * ONES, 250 * R, 250 * ONES, separator=separator)
    return [separator.join(header), *(before + row + after for row in rows)]


def agi(unit="meter", scale=1.0):
    places = np.stack([PLACES / scale, 0 * PLACES, 0 * PLACES], axis=2).reshape(-1, 12)
    records = [
        f"{n + 1:4d},USER   ,20240301,09:00:00, {r:.9E},   2,250, 1.0E+02,L1 , {row},Cmd={n},Ch=1"
        for n, (r, row) in enumerate(zip(R, rows_of(places, separator=", "), strict=True))
    ]
    return ["Advanced Geosciences, Inc.", f"Records: {len(R)}", f"Unit: {unit}", *records]


OLD = ["Spa.1", "Spa.2", "Spa.3", "Spa.4", "Rho ", "Dev.", "Vp  ", "In  "]
NEW = [*(f"x{e} (m)" for e in "ABMN"), "Rho (Ohm.m)", "Dev. Rho (%)", "VMN (mV)", "IAB (mA)"]
FILES = {
    "unified": unified(),
    "unified with units": unified(**{"U/mV": 250 * R, "I/mA": 250 * ONES, "err/%": 3 * ONES}),
    "unified with factors": unified(rhoa=apparent(), k=apparent() / R),
    "unified as pyGIMLi saves it": [
        "# a title",
        *unified(places=np.column_stack([X, 0 * X, 0 * X]), axes="x y z", i=0 * R, R=R, u=0 * R),
        "0",
    ],
    "unified in centimetres": unified(places=100 * X[:, None], axes="x/cm"),
    "Res2DInv": general(),
    "Res2DInv with chargeability and errors": general(
        header=(
            "1",
            "Chargeability",
            "mV/V",
            "0.1,1",
            "Error estimate for data present",
            "Type",
            "0",
        ),
        more=(5 * ONES, 0.03 * abs(R)),
    ),
    "Syscal": syscal(["", "El-array", *OLD], ",", ",Wenner,"),
    "Syscal with tabs": syscal(["", *OLD], "\t", "\t"),
    "Syscal with new names": syscal(NEW, ","),
    "Syscal with decimal commas": [syscal(OLD, ";")[0]]
    + [row.replace(".", ",") for row in syscal(OLD, ";")[1:]],
    "Syscal with spaces": syscal(
        [" El-array", *OLD, "Date"], " ", " Mixed / non conventional ", " 3/1/2024 9:00:00 AM"
    ),
    "AGI": agi(),
    "AGI in feet": agi("feet", 0.3048),
}


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("windows", [False, True])
def test_every_format_gives_the_same_survey(name, windows, tmp_path):
    text = ("\r\n" if windows else "\n").join(FILES[name])
    (tmp_path / "line.dat").write_bytes(text.encode("utf-16" if windows else "ascii"))
    survey = read_survey(tmp_path / "line.dat")
    assert (survey.numbers == NUMBERS).all() and looks_like_survey(survey.path)
    assert survey.positions == pytest.approx(np.outer(X, [1, 0, 0]))
    assert survey.values["resistance"] == pytest.approx(R)
    assert survey.values.get("current", 0.25) == pytest.approx(0.25)
    assert survey.values.get("error", 0.03) == pytest.approx(0.03)
    assert ("error" in survey.values) == ("errors" in name or "units" in name)
    assert FILES[name][survey.rows[-1] - 1] == [row for row in FILES[name] if len(row) > 3][-1]


@pytest.mark.parametrize(
    ("array", "row", "flag", "places"),
    [
        (1, "10 2", 0, (10, 16, 12, 14)),
        (1, "13 2", 1, (10, 16, 12, 14)),
        (2, "11 2", 1, (10, None, 12, None)),
        (3, "10 2 3", 0, (12, 10, 18, 20)),
        (3, "15 2 3", 1, (12, 10, 18, 20)),
        (4, "10 2", 0, (12, 10, 14, 16)),
        (5, "10 2", 0, (10, 14, 12, 16)),
        (6, "10 2 3", 0, (10, None, 16, 18)),
        (6, "10 2 -3", 0, (18, None, 12, 10)),
        (7, "17 2 3", 1, (10, 24, 16, 18)),
    ],
)
def test_indexed_arrays_place_their_electrodes(array, row, flag, places, tmp_path):
    survey = read_survey(save(tmp_path / "a.dat", indexed(array, [f"{row} 55.5"], flag)))
    found = [survey.positions[n - 1, 0] if n else None for n in survey.numbers[0]]
    assert tuple(found) == places and survey.values["rhoa"] == [55.5]


def test_a_rounded_separation_makes_no_new_electrode(tmp_path):
    survey = read_survey(save(tmp_path / "a.dat", indexed(3, ["0 3 1.333 50", "0 1 6 50"])))
    assert survey.positions[:, 0] == pytest.approx([0, 1, 3, 7, 8, 10], abs=0.01)


@pytest.mark.parametrize(("flag", "x"), [(1, [0, 5, 10, 15]), (2, [0, 4, 8, 13])])
def test_topography_is_horizontal_or_along_the_ground(flag, x, tmp_path):
    end = ["Topography in separate list", str(flag), "3", "0,100", "10,106", "15,106", "1", "0"]
    survey = read_survey(save(tmp_path / "a.dat", indexed(1, ["0 5 50"], end=end)))
    assert survey.positions[:, ::2] == pytest.approx(np.column_stack([x, [100, 103, 106, 106]]))
    assert survey.nominal[:, 0] == pytest.approx([0, 5, 10, 15])


def test_topography_with_another_origin_is_moved_to_the_electrodes(tmp_path, caplog):
    end = ["1", "3", "490 90", "500 100", "515 103", "2"]
    survey = read_survey(save(tmp_path / "a.dat", indexed(1, ["0 5 50"], end=end)))
    assert survey.positions[:, 2] == pytest.approx([100, 101, 102, 103]) and "moved" in caplog.text


def test_remote_electrodes_get_the_number_0(tmp_path):
    rows = ["Spa.1,Spa.2,Spa.3,Spa.4,Vp,In", "0,9999999.00,2,4,1,1", "0,9999999,4,9999999,1,1"]
    assert read_survey(save(tmp_path / "a.csv", rows)).numbers.tolist() == [
        [1, 0, 2, 3],
        [1, 0, 3, 0],
    ]
    remotes = ["Remote electrodes included", "C2", "-90,0,0", "Exact Geometric factor used"]
    lines = [
        "t",
        "2",
        "11",
        "0",
        *remotes,
        "Type",
        "0",
        "2",
        "1",
        "0",
        "3 0 0 2 0 4 0 9",
        "2 0 0 4 0 9",
    ]
    assert read_survey(save(tmp_path / "a.dat", lines)).numbers.tolist() == [
        [1, 0, 2, 3],
        [1, 0, 3, 0],
    ]


def test_a_plain_table_takes_units_and_other_headings(tmp_path):
    rows = ["C1;C2;P1;P2;Spannung [mV];I (mA)", "1;;2;3;-50,5;100"]
    survey = read_survey(save(tmp_path / "a.csv", rows), {"voltage": "Spannung"})
    assert survey.numbers.tolist() == [[1, 0, 2, 3]] and survey.positions is None
    assert survey.values["resistance"] == pytest.approx([-0.505])
    assert not looks_like_survey(survey.path)


@pytest.mark.parametrize(
    ("rows", "first"),
    [
        (["x,z", "1,7", "2,8"], [1, 0, 7]),
        (["x,y", "1,7", "2,8"], [1, 0, 7]),
        (["1 7", "2 8"], [1, 0, 7]),
        (["1 5 7", "3 6 8"], [1, 5, 7]),
        (["x", "1", "2"], [1, 0, 0]),
        (["Electrode;Easting;Northing;Elevation (ft)", "2;2;6;0", "1;1;5;10"], [1, 5, 3.048]),
    ],
)
def test_tables_of_electrodes(rows, first, tmp_path):
    assert read_electrodes(save(tmp_path / "e.csv", rows))[0] == pytest.approx(first)


def test_elevations_under_another_heading_get_a_warning(tmp_path, caplog):
    assert not read_electrodes(save(tmp_path / "e.csv", ["x,Topo", "1,7", "2,8"]))[:, 2].any()
    assert "'Topo' is not used, and the ground is level" in caplog.text


def test_numbers_are_not_taken_for_a_coordinate(tmp_path):
    with pytest.raises(InputError, match="look like the electrodes' numbers"):
        read_electrodes(save(tmp_path / "e.txt", ["1 0 100", "2 5 101", "3 10 101"]))


def changed(lines, row, text):
    return [*lines[: row - 1], text, *lines[row:]]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (unified()[:-3], r"row 15 announces \d+ readings, but \d+ follow"),
        (unified()[:14], "cut short: it ends before the readings"),
        (changed(unified(), 1, "11"), "row 14: the number of readings should stand here"),
        (changed(unified(), 1, "13"), "announces 13 electrodes, but 12 follow"),
        ([*unified(), "1 2 3 4 5"], "too low"),
        (changed(unified(), 20, "1 2 3 4"), "row 20: the row has 4 value"),
        (changed(unified(), 20, "1 2 3 4 l.5"), "row 20, column 'r': 'l.5' is not a number"),
        (changed(unified(), 20, "1 2 3 13 1"), "row 20, column 'n': 13 is no electrode"),
        (changed(unified(), 4, "2 nan"), "row 4: a coordinate is missing"),
        (unified(NUMBERS - 1, r=R), "0 is no electrode. Number them from 1 to 12"),
        (unified(r=R, err=3 * ONES), "head their column err/%"),
        (unified(**{"u/furlong": R}), "the unit 'furlong'"),
        (general()[:-8], "ends before reading"),
        (changed(general(), 7, "5"), "row 15: the flag of topography, after the last reading"),
        (changed(general(), 12, "4 0 0 2 0 4 0 6 0"), "row 12: reading 3 of"),
        (changed(general(), 3, "12"), "buried electrodes"),
        (changed(general(), 3, "8"), "3D surveys"),
        (general(x_flag=2, heights=2 * X), "changes by more than the distance along the ground"),
        (indexed(6, ["0 1 1 5"], flag=1), "midpoint of a pole-dipole"),
        (indexed(1, ["0,5 1,0 50,2"]), "reading 1 of 1 should stand here, as 3 number"),
        (changed(agi(), 6, "3,USER,20240301,09:00:00, 1.0"), "row 6: the record has 5 field"),
        (agi()[:3], "no records"),
        (changed(syscal(OLD, ","), 3, "0,2,4"), "row 3, column 4"),
        (["a,b,m,r", "1,2,3,4"], "no column 'n'"),
        (["a,b,m,n,r", "1,2.5,3,4,1"], "row 2, column 'b': 2.5 is no electrode"),
        ([""], "is empty"),
    ],
)
def test_damaged_files_are_refused_by_their_row(lines, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read_survey(save(tmp_path / "line.dat", lines))


def test_a_short_agi_file_gets_a_warning(tmp_path, caplog):
    assert len(read_survey(save(tmp_path / "a.stg", agi()[:-2])).rows) == len(R) - 2
    assert f"announces {len(R)} records" in caplog.text


def test_an_empty_column_of_coordinates_is_absent(tmp_path):
    (tmp_path / "electrodes.csv").write_text("x,y,z\n0,,5\n2,,6")
    assert read_electrodes(tmp_path / "electrodes.csv").tolist() == [[0, 0, 5], [2, 0, 6]]
