"""The digest of a weak form tells forms apart, and repeats in any process on any ranks."""

import json
import sys

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem
from ufl import dot, grad, inner

from pde_models.fem.domain import Domain
from pde_models.forward.conditions import Experiment
from pde_models.forward.digest import form_digest
from pde_models.forward.equation import Equation, Physics
from pde_models.geometry.shapes import box
from pde_models.parameters.unknowns import Placement, Unknown
from support import ROOT, launch, python_path_with

DEFAULTS = {
    "number": 2.0,
    "constant": 3.0,
    "slope": 1.0,
    "tail": 1e-8,
    "flow": 1.0,
    "group": "left",
    "axis": 0,
    "matrix": ((2, 1), (0, 2)),
    "function": ufl.sin,
    "compare": ufl.lt,
    "quadrature": 2,
    "degree": 1,
    "swapped": False,
}
CHANGES = {
    "number": 2.000001,
    "constant": 3.000001,
    "slope": 1.0001,
    "tail": 2e-8,
    "flow": -1.0,
    "group": "right",
    "axis": 1,
    "matrix": ((2, 0), (1, 2)),
    "function": ufl.cos,
    "compare": ufl.gt,
    "quadrature": 3,
    "degree": 2,
    "swapped": True,
}


def digest(**changes):
    given = DEFAULTS | changes

    def residual(u, v, a, c, x, dx, ds):
        a, c = (c, a) if given["swapped"] else (a, c)
        field = fem.Function(u.function_space)
        field.interpolate(lambda p: np.where(p[1] < 0.5, 1 + given["slope"] * p[0], given["tail"]))
        mesh = u.function_space.mesh
        flow = fem.Function(fem.functionspace(mesh, ("RT", 1)))
        flow.interpolate(lambda points: given["flow"] * (points[:2] + 1))
        at_points = basix.ufl.quadrature_element("triangle", degree=2)
        stored = fem.Function(fem.functionspace(mesh, at_points))
        stored.x.array[:] = 1
        # A sum over the ranks differs in its last digits with their number.
        area = mesh.comm.allreduce(fem.assemble_scalar(domain.compile(ufl.exp(x[0]) * dx)))
        constant = fem.Constant(mesh, given["constant"] * area)
        i, j = ufl.indices(2)
        flux = ufl.as_matrix(given["matrix"])[i, j] * u.dx(j) * v.dx(i)
        source = ufl.conditional(
            given["compare"](x[0], 0.5), given["function"](x[given["axis"]]), 0
        )
        energy = ufl.variable(u)
        inside = a * (flux + field * inner(grad(u), grad(v))) + c * ufl.diff(energy**2, energy) * v
        inside += given["number"] * dot(x + flow, grad(u)) * v - source * v
        form = inside * dx(degree=given["quadrature"]) + constant * u * v * ds(given["group"])
        return form + stored * u * v * dx(degree=2) + ufl.derivative(u**4 * dx, u, v)

    comm = MPI.COMM_WORLD
    domain = Domain(comm, box([3, 3], [1, 1], True) if comm.rank == 0 else None)
    element = basix.ufl.element("Lagrange", "triangle", given["degree"])
    unknowns = [Unknown(domain, name, 1.0, Placement()) for name in "ac"]
    return form_digest(Equation(domain, Physics(residual, element), unknowns, [Experiment()]))


@pytest.mark.parametrize("key", CHANGES)
def test_any_change_of_the_form_changes_the_digest(key):
    assert digest(**{key: CHANGES[key]}) != digest()


def test_it_does_not_depend_on_what_the_process_has_made_before():
    digests = set()
    # UFL sorts by the text of its counters, so their passing 10, 100 and 1000 must not show.
    for _ in range(12):
        digests.add(digest())
        ufl.indices(83)
    assert len(digests) == 1


def test_three_ranks_in_a_new_process_give_the_same():
    done = launch(sys.executable, __file__, ranks=3, env=python_path_with(ROOT / "tests"))
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == [digest()] * 3


if __name__ == "__main__":
    digests = MPI.COMM_WORLD.gather(digest())
    if digests:
        print(json.dumps(digests))
