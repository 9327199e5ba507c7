"""A model file imports the Python files in its folder."""

import os
import sys

from mpi4py import MPI

import pytest

import resesop
from resesop import InputError
from resesop.case.equation import EquationModel
from resesop.problem.model_file import load_model
from support import cli
from support.runs import write_case

MODEL = "from laws import FACTOR\ndef residual():\n    return FACTOR\n"


def write(folder, **files):
    for name, text in files.items():
        path = folder / f"{name.replace('_in_', '/')}.py"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)


def residual_in(folder, **files):
    write(folder, **files)
    return load_model(EquationModel(file=folder / "model.py"), MPI.COMM_WORLD)[0]


def test_each_model_has_its_own_neighbours_and_leaves_no_trace(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "laws", pytest)
    late = "def residual():\n    import laws\n    laws.FACTOR += 10\n    return laws.FACTOR\n"
    before = list(sys.path), list(sys.meta_path)
    first = residual_in(tmp_path / "a", model=late, laws="FACTOR = 1")
    second = residual_in(tmp_path / "b", model=late, laws="from more import *", more="FACTOR = 2")
    assert [first(), second(), first()] == [11, 12, 21]
    assert (sys.path, sys.meta_path) == before
    assert sys.modules["laws"] is pytest and "more" not in sys.modules
    assert not list(tmp_path.rglob("__pycache__"))


def test_an_edit_is_seen_even_if_it_keeps_the_time_and_the_length(tmp_path):
    for factor in (1, 2):
        write(tmp_path, model=MODEL, laws=f"FACTOR = {factor}")
        os.utime(tmp_path / "laws.py", (0, 0))
        assert residual_in(tmp_path)() == factor


@pytest.mark.parametrize("marker", [{}, {"laws_in___init__": ""}])
def test_a_folder_is_a_package(tmp_path, marker):
    files = {"laws_in_clay": "from .base import FACTOR", "laws_in_base": "FACTOR = 3"} | marker
    assert residual_in(tmp_path, model=MODEL.replace("laws", "laws.clay"), **files)() == 3


@pytest.mark.parametrize(
    ("laws", "message"),
    [
        ("\nFACTOR = 1 +", r"laws.py, line 2:\n    FACTOR = 1 \+\nSyntaxError"),
        ("\nFACTOR = 1 / 0", r"laws.py, line 2:\n    FACTOR = 1 / 0\nZeroDivisionError"),
        ("def FACTOR():\n    return k", r"laws.py, line 2:\n    return k\nNameError"),
        ("from . import other", "without the dot"),
        ("", "model.py, line 1:\n.*\nImportError"),
    ],
)
def test_an_error_is_shown_at_its_own_line(tmp_path, laws, message):
    with pytest.raises(InputError, match=message):
        residual_in(tmp_path, model=MODEL.replace("return FACTOR", "FACTOR()"), laws=laws)()


def test_an_installed_module_comes_first_with_a_warning(tmp_path, caplog):
    broken = dict.fromkeys(["numpy", "colorsys", "json", "resesop"], "raise ValueError")
    laws = "import colorsys, numpy\nFACTOR = numpy.sqrt(4)"
    assert residual_in(tmp_path, model=MODEL, laws=laws, **broken)() == 2
    assert "installed module 'numpy'" in caplog.text and "'json'" not in caplog.text


def test_a_batch_on_two_ranks(tmp_path):
    model = "from ufl import *\nimport laws\ndef residual(u, v, k):\n    return laws.form(u, v, k)"
    laws = "from ufl import *\ndef form(u, v, k): return {} * k * inner(grad(u), grad(v)) * dx"
    cases = []
    for name, factor in ("one", 1), ("four", 4):
        write(tmp_path / name, model=model, laws=laws.format(factor))
        (tmp_path / name / "u.csv").write_text("x,y,value,sigma\n0.4,0.5,0.2,1e-3\n1,0,0.5,1e-3\n")
        sections = {
            "model": {"file": "model.py"},
            "unknown": {"name": "k", "initial": 1, "space": "constant", "transform": "log"},
            "experiment": {"dirichlet": {"left": 0}, "neumann": {"right": 1}},
            "data": {"file": "u.csv"},
        }
        cases.append(write_case(tmp_path / name / f"{name}.toml", synthetic=None, **sections))
    done = cli("run", *cases, "--out", tmp_path / "out", ranks=2)
    assert done.returncode == 0, done.stderr
    for name, expected in ("one", 2), ("four", 0.5):
        found = resesop.load(tmp_path / "out" / name).summary["constants"]["k"]["value"]
        assert found == pytest.approx(expected, rel=1e-3)
