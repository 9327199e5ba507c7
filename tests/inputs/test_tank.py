import numpy as np
import pytest
from scipy.io import loadmat, savemat

from resesop.errors import InputError
from resesop.inputs.tank import match_readings, read_tank
from support import shared

CURRENTS = np.array([[2.0, 0], [0, 2], [-2, 0], [0, -2]])
PATTERNS = np.array([[1.0, 0, 0], [-1, 1, 0], [0, -1, 1], [0, 0, -1]])
RESISTANCE = np.random.default_rng(0).random((4, 4))
VOLTAGES = PATTERNS.T @ RESISTANCE @ CURRENTS
PAIRS = "source,sink,plus,minus,value"


@pytest.fixture
def matrices(tmp_path):
    def read(electrodes=None, **changes):
        savemat(tmp_path / "a.mat", {"Inj": CURRENTS, "Mpat": PATTERNS, "Uel": VOLTAGES} | changes)
        return read_tank(tmp_path / "a.mat", electrodes)

    return read


@pytest.fixture
def table(tmp_path):
    def read(*lines, electrodes=None):
        (tmp_path / "a.csv").write_text("\n".join(lines))
        return read_tank(tmp_path / "a.csv", electrodes)

    return read


def assert_obeys_ohms_law(readings, count=6):
    expected = readings.patterns.T @ RESISTANCE @ readings.currents
    assert len(readings.value) == count
    assert readings.value == pytest.approx(expected[readings.pattern, readings.injection])


@pytest.mark.parametrize("values", [VOLTAGES, VOLTAGES.T, VOLTAGES.T.ravel()])
def test_readings_as_matrix_or_vector(matrices, values):
    assert_obeys_ohms_law(matrices(Uel=values))


def test_nan_readings_are_skipped_with_a_warning(matrices, caplog):
    readings = matrices(Uel=VOLTAGES * [[1, np.nan], [1, 1], [np.nan, 1]])
    assert_obeys_ohms_law(readings, count=4)
    assert "skipped 2 of 6" in caplog.text


def test_rounded_currents_are_balanced(matrices):
    rounded = np.array([[1, 0], [-0.333, 1], [-0.333, -1], [-0.333, 0]])
    currents = matrices(Inj=rounded).currents
    assert currents.sum(axis=0) == pytest.approx(0, abs=1e-14)
    assert currents == pytest.approx(rounded, rel=1e-3)
    assert currents[:, 1].tolist() == [0, 1, -1, 0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"Uel": np.ones(5)}, "3 patterns and 2 injections"),
        ({"Mpat": PATTERNS[:, :2], "Uel": VOLTAGES[:2]}, "square"),
        ({"Inj": CURRENTS.T}, "transposing"),
        ({"Inj": abs(CURRENTS)}, "column 1 of Inj sums to 4"),
        ({"Uel": VOLTAGES * 1j}, "real numbers"),
        ({"Uel": VOLTAGES * np.inf}, r"Uel\(1, 1\) is -?inf"),
        ({"Uel": VOLTAGES * np.nan}, "every reading"),
        ({"electrodes": 8}, "4 electrodes, but the model has 8"),
    ],
)
def test_faulty_matrices(matrices, changes, message):
    with pytest.raises(InputError, match=message):
        matrices(**changes)


def test_pairs_in_any_order(table):
    rows = [
        f"{i + 1},{i + 3},{j + 1},{j + 2},{value},2,{abs(value)}"
        for (j, i), value in np.ndenumerate(VOLTAGES)
    ]
    first, second = (table(f"{PAIRS},current,sigma", *order) for order in (rows, rows[::-1]))
    assert_obeys_ohms_law(first)
    assert first.sigma.tolist() == abs(first.value).tolist()
    np.testing.assert_equal(vars(first), vars(second))


def test_pairs_are_padded_to_the_electrodes(table, caplog):
    readings = table(PAIRS, "1,2,3,2,0.5", "1,2,1,3,", electrodes=4)
    assert readings.currents.T.tolist() == [[1, -1, 0, 0]]
    assert readings.patterns.T.tolist() == [[0, -1, 1, 0]]
    assert len(readings.value) == 1
    assert "skipped 1 of 2 rows" in caplog.text


def test_a_column_per_electrode(table):
    header = [f"{kind} {k}" for kind in ("Current", "Measure") for k in range(1, 5)]
    rows = [[*CURRENTS[:, i], *PATTERNS[:, j], v] for (j, i), v in np.ndenumerate(VOLTAGES)]
    assert_obeys_ohms_law(table(*(";".join(map(str, row)) for row in [[*header, "value"], *rows])))


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ((PAIRS, "0,1,2,3,1"), "row 2, column 'source'.*from 1 to 4"),
        ((PAIRS, "1,2,3,5,1"), "row 2, column 'minus'"),
        ((PAIRS, "1,2.5,3,4,1"), "row 2, column 'sink'"),
        ((PAIRS, "1,2,3,3,1"), "same electrode"),
        ((f"{PAIRS},sigma", "1,2,3,4,1,0"), "row 2, column 'sigma'"),
        ((f"{PAIRS} [V],sigma [mV]", "1,2,3,4,1,1"), "in mV"),
        (("source,sink,plus,value", "1,2,3,1"), "no column 'minus'"),
        ((f"{PAIRS},current1", "1,2,3,4,1,1"), "both kinds"),
        (("current1,current2,measure1,value", "1,-1,1,1"), "'measure2' is absent"),
        (("current0,current1,measure0,measure1,value", "1,-1,1,-1,1"), "'current0' is surplus"),
        (("current1,current2,measure1,measure2,value", "1,1,1,-1,1"), "row 2.*sum to zero"),
    ],
)
def test_faulty_tables(table, lines, message):
    with pytest.raises(InputError, match=message):
        table(*lines, electrodes=4)


def test_readings_are_matched_by_currents_and_pattern(matrices):
    a = matrices(Uel=VOLTAGES * [[np.nan, 1], [1, 1], [1, 1]])
    b = matrices(
        Inj=CURRENTS[:, ::-1] * 1.00001,
        Mpat=PATTERNS[:, 1::-1],
        Uel=VOLTAGES[1::-1, ::-1].T.ravel(),
    )
    in_a, in_b = match_readings(a, b)
    assert in_a.tolist() == [0, 2, 3]
    assert a.value[in_a].tolist() == b.value[in_b].tolist()
    with pytest.raises(InputError, match="no reading with the same"):
        match_readings(a, matrices(Inj=1000 * CURRENTS))


@pytest.mark.parametrize(
    ("target", "reference", "shape"),
    [
        ("ktc2023/data1.mat", "ktc2023/ref.mat", (76, 31)),
        ("kit4/datamat_4_4.mat", "kit4/datamat_1_0.mat", (79, 16)),
    ],
)
def test_measured_tanks(target, reference, shape):
    a, b = (read_tank(shared(f"data/{name}")) for name in (target, reference))
    assert a.value.tolist() == loadmat(a.path)["Uel"].ravel(order="F").tolist()
    # Both tanks repeat some injections, and each repeat must be paired with the same repeat.
    np.testing.assert_equal(match_readings(a, b), [np.arange(np.prod(shape))] * 2)
    # Voltages are linear in the currents only if each reading is assigned to its injection.
    voltages = np.zeros(shape)
    voltages[b.injection, b.pattern] = b.value
    fit = b.currents.T @ np.linalg.lstsq(b.currents.T, voltages, rcond=1e-8)[0]
    assert np.linalg.norm(fit - voltages) < 0.1 * np.linalg.norm(voltages)
