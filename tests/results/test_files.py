import csv
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from resesop.results.files import atomic_path, safe_name, write_csv


def through_csv(rows):
    stream = io.StringIO(newline="")
    write_csv(stream, rows)
    return list(csv.reader(io.StringIO(stream.getvalue(), newline="")))


def test_a_file_is_replaced_only_when_the_write_is_complete(tmp_path):
    path = tmp_path / "state.h5"
    path.write_text("old")
    with atomic_path(path) as temporary:
        temporary.write_text("new")
        assert (temporary.suffix, path.read_text()) == (".h5", "old")
    assert path.read_text() == "new"
    assert list(tmp_path.iterdir()) == [path]


def test_an_interrupted_write_leaves_the_old_file_and_no_temporary_file(tmp_path):
    path = tmp_path / "state.h5"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_path(path) as temporary:
        temporary.write_text("ne")
        raise KeyboardInterrupt
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_the_header_has_every_key_and_missing_values_are_empty():
    rows = [{"a": 0.1 + 0.2, "b": None}, {"c": -1e-30, "a": 2}]
    assert through_csv(rows) == [["a", "b", "c"], [repr(0.1 + 0.2), "", ""], ["2", "", "-1e-30"]]


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1", " =1", "\n=1"])
def test_formulas_become_text_in_cells_and_in_the_header(text):
    assert through_csv([{text: text}]) == [[f"'{text}"], [f"'{text}"]]


@pytest.mark.parametrize("text", ["-1.5e-3", "+2", 'a,"b"', "a\n=1", "süd"])
def test_other_texts_stay_as_they_are(text):
    assert through_csv([{"name": text}])[1:] == [[text]]


def test_a_carriage_return_does_not_start_a_row():
    assert through_csv([{"name": "a\r=1"}])[1:] == [["a\n=1"]]


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("Brunnen Süd", "Brunnen_Süd"),
        ("mesh.cells=32", "mesh.cells=32"),
        ("../../up", "up"),
        ("C:\\data\\1", "C_data_1"),
        ("..", "unnamed"),
        ("--force", "force"),
        ("NUL", "_NUL"),
    ],
)
def test_safe_names(text, name):
    assert safe_name(text) == name


@given(st.text() | st.text("./-_ é", max_size=400))
def test_any_text_gives_a_valid_file_name_that_is_not_hidden(text):
    name = safe_name(text)
    assert 0 < len(name.encode()) <= 100
    assert name[0] not in ".-"
    assert not set(name) & set('/\\:*?"<>|\0\n')


def test_long_names_stay_distinct_when_shortened():
    assert safe_name("é" * 200 + "1") != safe_name("é" * 200 + "2")
