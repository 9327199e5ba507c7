"""With --resume, a stored result or checkpoint is used for its own problem and for no other."""

import json
import shutil
import sys
from functools import partial

import h5py
import meshio
import numpy as np
import pytest
import ufl

import resesop
from resesop import InputError
from support import ROOT, launch
from support.runs import CASE, contents, limited

pytestmark = pytest.mark.usefixtures("no_pictures")


def own(residual):
    return CASE | {"model": {"residual": residual}, "unknown": {"name": "c", "initial": 1}}


def reaction(u, v, c, dx, k):
    return (k * ufl.dot(ufl.grad(u), ufl.grad(v)) + c * u * v) * dx


def by_closure(k):
    return own(lambda u, v, c, dx: reaction(u, v, c, dx, k))


def by_partial(k):
    return own(partial(reaction, k=k))


def assert_returned(case, folder):
    before = contents(folder)
    assert resesop.run(case, folder, resume=True).summary == resesop.load(folder).summary
    assert contents(folder) == before


def assert_refused(case, folder, cause):
    before = contents(folder)
    with pytest.raises(InputError, match=rf"another problem: .*{cause}.*overwrite=True"):
        resesop.run(case, folder, resume=True)
    assert contents(folder) == before


@pytest.mark.parametrize("case", [by_closure, by_partial])
def test_a_result_is_returned_for_the_same_constant_alone(tmp_path, case):
    resesop.run(case(1.0), tmp_path)
    assert_returned(case(1.0), tmp_path)
    for other in (0.05, 1.0001):
        assert_refused(case(other), tmp_path, "the weak form changed")


def test_an_unfinished_run_goes_on_for_the_same_constant_alone(tmp_path):
    resesop.run(by_closure(1.0), tmp_path / "kept", changes=limited(1))
    shutil.copytree(tmp_path / "kept", tmp_path / "lost", ignore=shutil.ignore_patterns("check*"))
    for folder in (tmp_path / "kept", tmp_path / "lost"):
        assert_refused(by_closure(1.0001), folder, "the weak form changed")
        assert resesop.run(by_closure(1.0), folder, resume=True).summary["converged"]


def test_a_checkpoint_takes_precedence_over_an_older_result(tmp_path):
    old, new, one_step = tmp_path / "old", tmp_path / "new", limited(1)
    resesop.run(by_closure(1.0), old, changes=one_step)
    expected = resesop.run(by_closure(0.05), new, changes=one_step)
    shutil.copytree(new / "checkpoint", old / "checkpoint", dirs_exist_ok=True)
    assert_refused(by_closure(1.0), old, "the weak form changed")
    resumed = resesop.run(by_closure(0.05), old, changes=one_step, resume=True)
    assert resumed.history == expected.history


def test_a_file_that_a_model_file_reads_counts(tmp_path):
    (tmp_path / "model.py").write_text(
        "from pathlib import Path\n"
        "from ufl import dot, grad\n"
        "K = float(Path(__file__).with_name('k.txt').read_text())\n"
        "def residual(u, v, c, dx):\n"
        "    return (K * dot(grad(u), grad(v)) + c * u * v) * dx\n"
    )
    case = own(None) | {"model": {"file": tmp_path / "model.py"}}
    (tmp_path / "k.txt").write_text("1")
    resesop.run(case, tmp_path / "out")
    assert_returned(case, tmp_path / "out")
    (tmp_path / "k.txt").write_text("0.05")
    assert_refused(case, tmp_path / "out", "the weak form changed")


def included_nodes(folder, width):
    (folder / "mesh.inp").write_text(
        "*INCLUDE, INPUT=part.inp\n*ELEMENT, TYPE=CPS3\n"
        + "".join(f"{n}, {n}, {n % 4 + 1}, 5\n" for n in range(1, 5))
    )
    (folder / "part.inp").write_text('*NODE\n*include, input="nodes.txt"\n')
    (folder / "nodes.txt").write_text(f"1,0,0\n2,{width},0\n3,{width},1\n4,0,1\n5,0.5,0.5\n")
    return CASE | {"mesh": {"file": folder / "mesh.inp", "refine": 1}}


def field_in_hdf5(folder, level):
    if not (folder / "start.xdmf").exists():
        points, cells = [[-1.0, -1], [4, -1], [-1, 4]], {"triangle": [[0, 1, 2]]}
        meshio.write(folder / "start.xdmf", meshio.Mesh(points, cells, {"c": np.ones(3)}))
        (folder / "start.h5").rename(folder / "arrays.h5")
        text = (folder / "start.xdmf").read_text()
        (folder / "start.xdmf").write_text(text.replace("start.h5", "arrays.h5"))
    with h5py.File(folder / "arrays.h5", "r+") as file:
        file["data2"][:] = level
    return CASE | {"unknown": {"initial": {"file": folder / "start.xdmf"}}}


@pytest.mark.parametrize("write_case", [included_nodes, field_in_hdf5])
def test_a_file_that_another_includes_counts(tmp_path, write_case):
    case, out = write_case(tmp_path, 1), tmp_path / "out"
    resesop.run(case, out)
    assert_returned(case, out)
    assert_refused(write_case(tmp_path, 2), out, "a file changed that a mesh or field file")


def test_the_hdf5_file_with_an_xdmf_files_own_name_counts_in_the_first_fingerprint(tmp_path):
    def case(level):
        points, cells = [[-1.0, -1], [4, -1], [-1, 4]], {"triangle": [[0, 1, 2]]}
        meshio.write(tmp_path / "start.xdmf", meshio.Mesh(points, cells, {"c": np.full(3, level)}))
        return CASE | {"unknown": {"initial": {"file": tmp_path / "start.xdmf"}}}

    summary = resesop.run(case(1.0), tmp_path / "out").summary
    assert "included_files" not in summary["indirect_fingerprint"]
    assert_refused(case(2.0), tmp_path / "out", "unknown")


@pytest.mark.parametrize(
    ("write_case", "cause"), [(included_nodes, "its mesh"), (field_in_hdf5, "its start")]
)
def test_it_counts_for_a_result_with_one_fingerprint_too(tmp_path, write_case, cause):
    case, out = write_case(tmp_path, 1), tmp_path / "out"
    summary = resesop.run(case, out).summary
    del summary["indirect_fingerprint"]
    (out / "summary.json").write_text(json.dumps(summary | {"format_version": 1}))
    assert_returned(case, out)
    assert_refused(write_case(tmp_path, 2), out, cause)


def test_the_order_of_a_table_counts_where_its_groups_overlap(tmp_path):
    def case(**dirichlet):
        return CASE | {"experiment": {"dirichlet": dirichlet}}

    resesop.run(case(left=1, right=2), tmp_path / "apart")
    assert_returned(case(right=2, left=1), tmp_path / "apart")
    resesop.run(case(boundary=1, right=2), tmp_path / "overlapping")
    assert_refused(case(right=2, boundary=1), tmp_path / "overlapping", "stored predictions")


ON_RANKS = """
import sys
import pytest
import resesop
from running.test_same_problem import by_closure
from running.test_version1 import own_case

for case, folder in zip((by_closure, own_case), sys.argv[1:]):
    assert resesop.run(case(1.0), folder, resume=True).summary["ranks"] == 1
    with pytest.raises(resesop.InputError, match="another problem"):
        resesop.run(case(0.05), folder, resume=True)
"""


def test_three_ranks_accept_and_refuse_the_results_of_one_rank(tmp_path):
    resesop.run(by_closure(1.0), tmp_path / "new")
    shutil.copytree(ROOT / "tests/running/version1/function", tmp_path / "old")
    words = "-m", "mpi4py", "-c", ON_RANKS, tmp_path / "new", tmp_path / "old"
    done = launch(sys.executable, *words, ranks=3, cwd=ROOT / "tests")
    assert done.returncode == 0, done.stderr
