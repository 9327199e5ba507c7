"""Solve an equation that is nonlinear in its state, with PETSc's SNES."""

from petsc4py import PETSc

from pde_models.errors import SolveError
from pde_models.forward.system import System
from pde_models.geometry.mesh_data import Floats

# Newton's method has converged when the residual has fallen to this share of the first.
RESIDUAL_TOLERANCE = 1e-13
# Newton's method has also converged when a step changes the state by less than this share.
STEP_TOLERANCE = 1e-9
# Only a residual of 0 passes this. A larger absolute tolerance would depend on the units.
ABSOLUTE_TOLERANCE = 1e-300
MOST_STEPS = 50
# The relative tolerance of an iterative solve within a step.
LINEAR_TOLERANCE = 1e-8


class Newton:
    """SNES does the line search and tests convergence; the system does the linear solves."""

    def __init__(self, system: System) -> None:
        self.system = system
        self._equation = system.equation
        self._failure: SolveError | None = None
        self._snes = snes = PETSc.SNES().create(system.matrix.comm)
        snes.setFunction(self._residual, system.matrix.createVecLeft())
        # The line search multiplies by this matrix, which `_jacobian` keeps up to date.
        snes.setJacobian(self._jacobian, system.matrix)
        snes.setTolerances(
            rtol=RESIDUAL_TOLERANCE, atol=ABSOLUTE_TOLERANCE, stol=STEP_TOLERANCE, max_it=MOST_STEPS
        )
        snes.ksp.setType("preonly")
        snes.ksp.pc.setType("python")
        snes.ksp.pc.setPythonContext(self)

    def solve(self, state: Floats) -> None:
        """Improve the state, in place, for the experiment that the equation has loaded."""
        dofs = self._equation.dofs
        guess = state[: dofs.owned].copy()
        self._failure = None
        self._snes.solve(None, dofs.vector(guess))
        if self._failure or self._snes.reason < 0:
            raise self._failure or SolveError("Newton's method did not converge")
        state[: dofs.owned] = guess
        dofs.scatter_forward(state)

    def close(self) -> None:
        """Break the reference cycle through PETSc, which Python's garbage collector cannot see."""
        self._snes.destroy()

    def apply(self, _pc: PETSc.PC, load: PETSc.Vec, change: PETSc.Vec) -> None:
        """Act as the preconditioner of SNES's KSP."""
        change.zeroEntries()
        if not self._failure:
            try:
                (solution,) = self.system.solve(load.array_r[None], LINEAR_TOLERANCE)
                change.array[:] = solution[: change.local_size]
            except SolveError as error:
                self._failure = error

    def _load(self, state: PETSc.Vec) -> None:
        self._equation.u.x.array[: state.local_size] = state.array_r
        self._equation.u.x.scatter_forward()

    def _residual(self, _snes: PETSc.SNES, state: PETSc.Vec, residual: PETSc.Vec) -> None:
        self._load(state)
        values = self._equation.residual(self.system.members[0])
        values[self.system.fixed] = 0
        residual.array[:] = values

    def _jacobian(self, _snes: PETSc.SNES, state: PETSc.Vec, *_matrices: PETSc.Mat) -> None:
        self._load(state)
        try:
            self.system.update()
        except SolveError as error:
            self._failure = error
