"""Other optimizers on the same mesh and data, stopped at the same residual."""

import time
from contextlib import suppress
from typing import Any

import mpi4py.MPI  # noqa: F401

import dolfinx
import ufl
from petsc4py import PETSc

from benchmarks import cases
from resesop.solver.problem import Point
from resesop.solver.spaces import inner

MEMORY = 50


class ReachedError(Exception):
    """Ends an optimizer when the discrepancy principle is met."""


def dolfinx_adjoint_on_bump(cells: int) -> dict[str, Any]:
    """Tape the problem and minimize with SciPy's L-BFGS-B, as the peer's own demos do."""
    import dolfinx_adjoint as adjoint
    import pyadjoint

    job = cases.job("bump", {"mesh.cells": cells})
    goal = job.case.solver.discrepancy_factor * (job.problem.delta or 0)
    pyadjoint.get_working_tape().clear_tape()
    began = time.perf_counter()
    mesh = dolfinx.mesh.create_unit_square(job.comm, cells, cells)
    meshing = time.perf_counter() - began
    # That mesh is only timed. The job's identical mesh is used, so the data need no renumbering.
    mesh, began = job.domain.mesh, time.perf_counter()
    space = job.domain.scalar_space(1)
    c, u, data, boundary_values = (adjoint.Function(space) for _ in range(4))
    c.x.array[:], data.x.array[:] = 1.0, job.problem.data.array_r
    boundary_values.interpolate(lambda x: 1 + x[0] + x[1])
    mesh.topology.create_connectivity(1, 2)
    facets = dolfinx.mesh.exterior_facet_indices(mesh.topology)
    dofs = dolfinx.fem.locate_dofs_topological(space, 1, facets)
    trial, test = ufl.TrialFunction(space), ufl.TestFunction(space)
    cholesky = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}
    cholesky |= {"mat_mumps_icntl_7": "2"}
    problem = adjoint.LinearProblem(
        (ufl.inner(ufl.grad(trial), ufl.grad(test)) + c * trial * test) * ufl.dx,
        dolfinx.fem.Constant(mesh, 0.0) * test * ufl.dx,
        u=u,
        bcs=[adjoint.dirichletbc(boundary_values, dofs)],
        petsc_options=cholesky,
        adjoint_petsc_options=cholesky,
    )
    problem.solve()
    # Scaled so that the goal is 1, and SciPy's own tolerances do not end the run early.
    scale = dolfinx.fem.Constant(mesh, goal**-2)
    misfit = adjoint.assemble_scalar(scale * (u - data) ** 2 * ufl.dx)
    errors: list[float] = []

    def watch(value: float, control: Any) -> None:
        errors.append(0.0)
        if value <= 1:
            errors[-1] = job.relative_error(job.model.parameters.join([control.x.array])) or 0
            raise ReachedError

    functional = pyadjoint.ReducedFunctional(misfit, pyadjoint.Control(c), eval_cb_post=watch)
    setup, began = meshing + time.perf_counter() - began, time.perf_counter()
    with suppress(ReachedError):
        options = {"maxcor": MEMORY, "ftol": 0, "gtol": 0}
        pyadjoint.minimize(functional, method="L-BFGS-B", options=options)
        raise RuntimeError("the peer stopped above the goal")
    seconds = {"setup": setup, "solve": time.perf_counter() - began}
    return {"seconds": seconds, "operator_setups": len(errors), "error": errors[-1]}


def tao(name: str) -> dict[str, Any]:
    """Run PETSc's L-BFGS, whose initial Hessian is the inner product of X, scaled at the start."""
    job = cases.job(name, {"solver.method": "lbfgs"})
    space = job.model.parameters
    goal = job.case.solver.discrepancy_factor * (job.problem.delta or 0)
    job.iteration()  # resets the solvers and the counts

    class Hessian:
        scale = 0.0

        def mult(self, _matrix: PETSc.Mat, v: PETSc.Vec, product: PETSc.Vec) -> None:
            (self.scale * space.dual(v)).copy(product)

        def apply(self, _pc: PETSc.PC, covector: PETSc.Vec, v: PETSc.Vec) -> None:
            (space.riesz(covector, job.operator.tolerance) / self.scale).copy(v)

    def misfit(optimizer: PETSc.TAO, x: PETSc.Vec, slope: PETSc.Vec) -> float:
        now = job.problem.evaluate(Point(x))
        if now.residual_norm <= goal:
            reached.append({"pde_solves": job.costs.solves, "operator_setups": job.costs.setups})
            optimizer.setConvergedReason(PETSc.TAO.ConvergedReason.CONVERGED_USER)
        gradient = now.linearization.adjoint(now.residual)
        hessian.scale = hessian.scale or inner(space, gradient, gradient) / now.residual_norm**2
        space.dual(gradient).copy(slope)
        return now.residual_norm**2 / 2

    reached: list[dict[str, int]] = []
    hessian, x = Hessian(), space.start()
    optimizer = PETSc.TAO().create()
    optimizer.setType("lmvm")
    optimizer.setObjectiveGradient(misfit, space.zeros())
    optimizer.setTolerances(0, 0, 0)
    PETSc.Options()["tao_lmvm_mat_lmvm_hist_size"] = MEMORY
    optimizer.setFromOptions()
    matrix = PETSc.Mat().createPython((x.sizes, x.sizes), hessian)
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    optimizer.setLMVMH0(matrix)
    optimizer.setSolution(x)
    optimizer.setUp()
    solver = optimizer.getLMVMH0KSP()
    solver.setType("preonly")
    solver.pc.setType("python")
    solver.pc.setPythonContext(hessian)
    optimizer.solve()
    return reached[0]
