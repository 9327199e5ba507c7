"""Solve an equation that is nonlinear in its state, with PETSc's SNES.

SNES's own tests take norms over all components, so they depend on the units. Here each component's
step is measured against its own scale, and each equation's residual against its own earlier value.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np
from petsc4py import PETSc

from pde_models.errors import ModelError, SolveError
from pde_models.forward.system import System
from pde_models.geometry.mesh_data import Floats
from pde_models.linear.blocks import scales
from pde_models.linear.choice import Options
from pde_models.linear.options import from_environment, in_force, reason, refusal, require_used
from pde_models.linear.solver import TIGHT

# The beginning of the keys of PETSc's options that apply to Newton's method.
NEWTON_KEYS = "snes_"
# Newton's method has converged when a full step changes each component by less than this share.
STEP_TOLERANCE = 1e-8
# It has also converged if steps below this share no longer shrink, since they are then rounding.
ROUNDING_STEP = 1e-6
# A component's scale is at least this share of its peak at earlier times. Otherwise a state that
# decays to zero in a term such as 1 + u would have to converge below that term's rounding.
LEAST_SHARE_OF_PEAK = 1e-4
# The most Newton steps in one solve.
MOST_STEPS = 50
# Newton's method gives up after shortening this many steps, since load stepping is then cheaper.
MOST_DAMPED_STEPS = 8
# The shortest share of a step that is tried.
SHORTEST_STEP = 1e-12
# A step is cut to a tenth, and not to a half, if it multiplies the error by more than this.
FAR_OVERSHOOT = 10.0
# The relative tolerance of an iterative solve within a step.
LINEAR_TOLERANCE = 1e-8

# `_damp` takes the place of a line search. Before 3.23, petsc4py can say so only by an option.
_DEFAULT_OPTIONS = {"snes_linesearch_type": "basic"}
_Reason = PETSc.SNES.ConvergedReason


class Newton:
    """SNES iterates; the system does the linear solves. Methods are collective.

    States have ghosts, and belong to the experiment and the time that the equation has loaded.
    `options` are the user's for SNES. The caller keeps `peaks`, each component's largest magnitude
    at earlier times.
    """

    def __init__(self, system: System, options: Options) -> None:
        self.system = system
        self._equation = system.equation
        self._largest = system.blocks.largest
        self.peaks = np.zeros(system.blocks.count)
        self._options = {**from_environment(NEWTON_KEYS), **options}
        self._unchecked_options = list(options)
        self._snes = snes = PETSc.SNES().create(system.matrix.comm)
        snes.setFunction(self._function, system.matrix.createVecLeft())
        # A line search multiplies by this matrix, which `_jacobian` keeps up to date.
        snes.setJacobian(self._jacobian, system.matrix)
        snes.setTolerances(rtol=0.0, atol=0.0, stol=STEP_TOLERANCE, max_it=MOST_STEPS)
        snes.ksp.setType("preonly")
        snes.ksp.pc.setType("python")
        snes.ksp.pc.setPythonContext(self)
        self._step_tolerance: float | None = None  # known once the options are read
        self._attempt = _Attempt(0.0, 0.0)

    def solve(self, state: Floats, load: Floats | float = 0.0, tolerance: float = 0.0) -> None:
        """Solve R = load in place, or raise a SolveError. `tolerance` may loosen that of a step."""
        dofs, snes = self._equation.dofs, self._snes
        guess = state[: dofs.owned].copy()
        try:
            with in_force(snes, _DEFAULT_OPTIONS | self._options):
                self._attempt = attempt = _Attempt(load, max(tolerance, self._configure()))
                snes.solve(None, dofs.vector(guess))
                # Some options are read only at the end of a solve.
                require_used(snes, self._unchecked_options, "Newton's method")
                self._unchecked_options = []
        except PETSc.Error as error:
            if not self._options:
                raise
            raise refusal(self._options, error) from error
        if attempt.failure:
            raise attempt.failure
        if not attempt.converged:
            given = f" with the options {self._options}" if self._options else ""
            raise SolveError(f"Newton's method did not converge{given} ({reason(snes)})")
        state[: dofs.owned] = guess
        dofs.scatter_forward(state)

    def with_prescribed(self, state: Floats, values: Floats) -> Floats:
        """Return a copy with these prescribed values, and the others updated to first order.

        Moving the boundary alone would turn the cells beside it inside out, if they are small.
        """
        system, moved = self.system, state.copy()
        moved[system.prescribed] = values
        if self._largest(moved - state).any():
            self._load(state)
            with suppress(SolveError):  # the matrix may be regular only with the new values
                loads = system.update_and_multiply(None, (moved - state)[None])
                moved -= system.solve(loads, LINEAR_TOLERANCE, verify=True)[0]
        return moved

    def residual(self, state: Floats) -> Floats:
        """Return the owned values of R that a solution must bring to zero."""
        self._load(state)
        values = self._equation.residual(self.system.members[0])
        with np.errstate(invalid="ignore"):  # a trial state may lie outside the form's domain
            return self.system.effective(values[None]).ravel()

    def close(self) -> None:
        """Break the reference cycle through PETSc, which Python's garbage collector cannot see."""
        self._snes.destroy()

    def apply(self, _pc: PETSc.PC, load: PETSc.Vec, change: PETSc.Vec) -> None:
        """Find the full step, as the preconditioner of SNES's KSP, and judge its size."""
        attempt = self._attempt
        change.zeroEntries()
        with attempt.keeping_failure():
            if not attempt.failure:
                state, step = self._snes.vec_sol.array_r, self._correction(load.array_r)
                least = LEAST_SHARE_OF_PEAK * self.peaks
                sizes = np.maximum(self._largest(state, state - step), least)
                attempt.scales = scales(self.system.norms, sizes)
                last, attempt.size = attempt.size, self._relative_size(step)
                attempt.converged = attempt.size <= attempt.tolerance or (
                    last <= attempt.size <= ROUNDING_STEP
                )
                change.array[:] = step

    def _configure(self) -> float:
        """Read the options in force, unless that has been done, and return the step tolerance."""
        snes = self._snes
        if self._step_tolerance is None:
            snes.setFromOptions()
            if snes.type != "newtonls":
                raise ModelError(
                    f"snes_type = '{snes.type}' is not supported, since convergence is judged by "
                    "Newton's steps. Leave it out, and choose a snes_linesearch_type if need be."
                )
            snes.setConvergenceTest(self._test)
            if "snes_linesearch_type" not in self._options:
                snes.setLineSearchPreCheck(self._damp)
            self._step_tolerance = snes.stol
            snes.stol = 0.0  # a line search would apply it to the norm of all components
        return self._step_tolerance

    def _test(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, float, float]) -> int:
        attempt, residuals = self._attempt, self._largest(snes.getFunction()[0].array_r)
        if iteration == 0:
            attempt.goals = snes.rtol * residuals
        if attempt.failure:
            return _Reason.DIVERGED_LINEAR_SOLVE
        if attempt.converged:
            return _Reason.CONVERGED_SNORM_RELATIVE
        attempt.converged = norms[2] < snes.atol or bool((residuals <= attempt.goals).all())
        return _Reason.CONVERGED_FNORM_RELATIVE if attempt.converged else _Reason.ITERATING

    def _damp(self, state: PETSc.Vec, step: PETSc.Vec) -> bool:
        """Shorten the step until it lowers the error, and return whether it was changed."""
        attempt, share = self._attempt, 1.0
        if attempt.failure or attempt.converged or attempt.size <= ROUNDING_STEP:
            return False
        with attempt.keeping_failure():
            while (growth := self._growth(state.array_r - share * step.array_r)) >= 1:
                share *= 0.1 if FAR_OVERSHOOT < growth < np.inf else 0.5
                if share < SHORTEST_STEP or attempt.damped_steps == MOST_DAMPED_STEPS:
                    raise SolveError("Newton's method did not converge")
        attempt.damped_steps += share < 1
        step.scale(share)
        return share < 1

    def _growth(self, trial: Floats) -> float:
        """Return about the factor by which the error grows from SNES's state to the trial state."""
        attempt, residual = self._attempt, self._mismatch(trial)
        sizes = self._largest(residual)
        if not np.isfinite(sizes).all():
            return np.inf
        before = self._largest(self._snes.getFunction()[0].array_r)
        rounding = TIGHT * (self.system.norms @ attempt.scales)
        if (sizes <= np.maximum(before, rounding)).all():
            return 0.0
        # A good step may raise the residual, as when it stretches a beam that it should only bend.
        # So ask how far the same matrix would step next (Deuflhard's natural monotonicity test).
        try:
            return self._relative_size(self._correction(residual)) / attempt.size
        except SolveError:
            return np.inf

    def _relative_size(self, step: Floats) -> float:
        """Return the largest share of its scale by which the step changes a component."""
        sizes, known = self._largest(step), self._attempt.scales > 0
        with np.errstate(over="ignore"):
            return float((sizes[known] / self._attempt.scales[known]).max(initial=0))

    def _correction(self, residual: Floats) -> Floats:
        return self.system.solve(residual[None], LINEAR_TOLERANCE)[0, : len(residual)]

    def _mismatch(self, state: Floats) -> Floats:
        """Return R − load. SNES asks again at the state that damping has accepted."""
        attempt = self._attempt
        if attempt.last is None or self._largest(state - attempt.last[0]).any():
            attempt.last = state.copy(), self.residual(state) - attempt.load
        return attempt.last[1]

    def _load(self, state: Floats) -> None:
        self._equation.u.x.array[: len(state)] = state
        self._equation.u.x.scatter_forward()

    def _function(self, _snes: PETSc.SNES, state: PETSc.Vec, residual: PETSc.Vec) -> None:
        residual.array[:] = self._mismatch(state.array_r)

    def _jacobian(self, _snes: PETSc.SNES, state: PETSc.Vec, *_matrices: PETSc.Mat) -> None:
        self._load(state.array_r)
        with self._attempt.keeping_failure():
            self.system.update()


class _Attempt:
    """What SNES's callbacks share during one solve of R = load."""

    def __init__(self, load: Floats | float, tolerance: float) -> None:
        self.load = load
        self.tolerance = tolerance
        self.goals = np.zeros(0)  # the residual that suffices, in each equation
        self.scales = np.zeros(0)  # of each component, before and after the last full step
        self.size = np.inf  # of that step, relative to them
        self.damped_steps = 0
        self.last: tuple[Floats, Floats] | None = None  # a state, and R − load there
        self.converged = False
        self.failure: SolveError | ModelError | None = None

    @contextmanager
    def keeping_failure(self) -> Iterator[None]:
        """Keep an error for the end of the solve, since PETSc cannot pass it on."""
        try:
            yield
        except (SolveError, ModelError) as error:
            self.failure = error
