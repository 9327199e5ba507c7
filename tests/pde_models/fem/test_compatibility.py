import sys

from mpi4py import MPI

import pytest
import ufl
from dolfinx import fem, mesh

from pde_models.fem.jit import compile_form
from support import launch

WITH_VERSION = """
from mpi4py import MPI
import dolfinx
from resesop.cli import main

dolfinx.__version__ = "{}"
main()
"""


@pytest.mark.parametrize("version", ["0.8.0", "0.12.0.dev0"])
def test_another_release_is_refused_before_anything_is_written(tmp_path, version):
    run = launch(sys.executable, "-c", WITH_VERSION.format(version), "demo", cwd=tmp_path)
    assert run.returncode == 2
    [message] = run.stderr.splitlines()
    assert f"DOLFINx {version} " in message and "0.9, 0.10 or 0.11" in message
    assert not list(tmp_path.iterdir())


def test_a_form_keeps_the_right_function_when_the_compiler_drops_another():
    line = mesh.create_unit_interval(MPI.COMM_SELF, 2)
    space = fem.functionspace(line, ("Lagrange", 1))
    dropped, kept = fem.Function(space), fem.Function(space)
    dropped.x.array[:], kept.x.array[:] = 5, 3
    form = compile_form(ufl.derivative(dropped * kept * ufl.dx, dropped), MPI.COMM_SELF)
    assert form.ufcx_form.num_coefficients == 1
    assert fem.assemble_vector(form).array.sum() == pytest.approx(3)
