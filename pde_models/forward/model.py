"""F(x) = Cu, where R(u, u_old, c(x)) = 0 at each step of time. A steady problem has one step."""

import logging
from collections import defaultdict
from collections.abc import Hashable
from functools import cache, partial
from typing import Any, Literal

import numpy as np
from petsc4py import PETSc

from pde_models.errors import SolveError
from pde_models.fem.interpolation import multigrid_interpolations
from pde_models.forward.conditions import factor_names
from pde_models.forward.equation import Equation
from pde_models.forward.linearization import PdeLinearization
from pde_models.forward.load_stepping import solve_in_stages
from pde_models.forward.newton import NEWTON_KEYS, Newton
from pde_models.forward.observations import Observation
from pde_models.forward.partials import Partials
from pde_models.forward.step_matrices import StepMatrices
from pde_models.forward.system import System
from pde_models.geometry.mesh_data import Floats
from pde_models.linear.choice import Options
from pde_models.linear.solver import TIGHT, Costs
from pde_models.parameters.space import Parameters

logger = logging.getLogger(__name__)

# The loosest relative tolerance of an iterative solve that has no earlier state to start from.
COLD_START_TOLERANCE = 1e-8
# A factorization is kept for each length of time step, if that makes at most this many.
MOST_KEPT_FACTORIZATIONS = 64
# The kept factorizations must also have at most this many rows in all.
MOST_KEPT_ROWS = 1_000_000
# The number of right-hand sides that `expect_many_solves` assumes when it chooses a solver. It is
# below the true number, because solves with a large factorization are slow too.
MANY_RIGHT_SIDES = 24


class PdeModel:
    """Solves an equation for given unknowns, and observes its states. Methods are collective.

    Args:
        equation: The discrete equation of all experiments.
        parameters: The space X of the equation's unknowns.
        observations: The space Y, with the map C into it.
        options: The user's PETSc options for the linear solvers and Newton's method.
    """

    def __init__(
        self,
        equation: Equation,
        parameters: Parameters,
        observations: Observation,
        options: Options | None = None,
    ) -> None:
        self.equation = equation
        self.parameters = parameters
        self.observations = observations
        self.costs = Costs()  # of all solves since the model was made
        sharing: dict[Any, list[int]] = defaultdict(list)
        for experiment in range(len(equation.experiments)):
            sharing[equation.jacobian_key(experiment)].append(experiment)
        form = equation.domain.compile(equation.jacobian)
        linear, nonlinear = dict(options or {}), {}
        if not equation.linear_in_state:
            nonlinear = {
                key: linear.pop(key) for key in options or {} if key.startswith(NEWTON_KEYS)
            }
        self.systems = [
            System(equation, form, group, linear, self.costs) for group in sharing.values()
        ]
        self._newtons = [
            Newton(system, nonlinear) for system in self.systems if not equation.linear_in_state
        ]
        self.partials = Partials(equation, equation.form)
        self._jacobian_varies_with_unknowns = equation.jacobian_varies_with_unknowns
        self._jacobian_varies_in_time = equation.jacobian_varies_in_time
        reuses = equation.transient and not self._jacobian_varies_in_time
        lengths = equation.scheme.distinct_lengths * len(self.systems)
        small = (
            lengths <= MOST_KEPT_FACTORIZATIONS
            and lengths * equation.dofs.sizes[1] <= MOST_KEPT_ROWS
        )
        self._keeps_factorizations = reuses and small and self.direct
        self.step_matrices = StepMatrices(equation) if reuses and equation.has_rate else None
        self._first_states = equation.conditions.first_states()
        self._last_states: Floats | None = None  # of the last solve that succeeded
        self._last_point: tuple[Hashable, Floats] | None = None  # its version and its x
        self.reset_solvers()
        self._has_solved = False
        self._has_unknown_factors = bool(factor_names(equation.experiments))
        self._loads: Floats | None = None
        if equation.unknowns_only_in_jacobian:
            for unknown in parameters.unknowns:
                unknown.fill(unknown.initial)
            experiments = list(range(len(equation.experiments)))
            self._loads = -self._residuals(np.zeros_like(self._first_states), 0, experiments)

    @property
    def direct(self) -> bool:
        """Whether the linear systems are factorized."""
        return self.systems[0].solver.choice.direct

    @property
    def solver_name(self) -> str:
        """The linear solver that was last used."""
        return self.systems[0].solver.describe()

    @property
    def derivative_cost(self) -> Literal["free", "cheap", "full"]:
        """The cost of applying F' or its adjoint, relative to that of evaluating F."""
        refactorizes = self.direct and self._jacobian_varies_with_unknowns
        return "cheap" if refactorizes and not self.equation.transient else "full"

    @property
    def version(self) -> Hashable:
        """A value that changes with anything on which a linearization depends."""
        return self.equation.unknown_versions, self.equation.version, self.observations

    def linearize(
        self, x: PETSc.Vec, tolerance: float = TIGHT, *, keep_matrices: bool = False
    ) -> PdeLinearization:
        """Solve the equation at x. Earlier linearizations keep their value, but no derivative.

        Args:
            x: The unknowns.
            tolerance: The relative tolerance of iterative solves, now and in the derivative.
            keep_matrices: Whether to assemble ∂R/∂c once, for many products. Steady problems only.

        Returns:
            F(x), with its derivative and adjoint.

        Raises:
            SolveError: The equation has no solution at x, or none was found.
        """
        return PdeLinearization(self, self._states_at(x, tolerance), tolerance, keep_matrices)

    def states_at(self, x: PETSc.Vec, tolerance: float = TIGHT) -> Floats:
        """Return the states at x: those of the last solve if it was there, or else new ones."""
        if self._last_states is not None and self._last_point:
            version, values = self._last_point
            is_same = version == self.version and np.array_equal(values, x.array_r)
            if all(self.parameters.comm.allgather(is_same)):
                return self._last_states
        return self.linearize(x, tolerance).states

    def reset_solvers(self, few_solves: bool = False) -> None:
        """Discard the last states and all set-ups, so that the next solve starts anew.

        With `few_solves`, choose solvers for a few evaluations of F and hardly any of F'.
        """
        self._last_states = None
        interpolations = cache(partial(multigrid_interpolations, self.equation.dofs))
        for system in self.systems:
            system.reset()
            system.solver.offer_levels(interpolations, few_solves and not self.equation.transient)

    def expect_many_solves(self) -> None:
        """Choose solvers for hundreds of products with one F', which may repay a factorization."""
        if self.direct or self.derivative_cost == "free":
            return
        for system in self.systems:
            system.reset()
            system.solver.expect_right_sides(1 if self.equation.transient else MANY_RIGHT_SIDES)

    def system_at(self, system: System, states: Floats, step: int) -> System:
        """Return the system, factorized for this step of these states."""
        self.equation.load(states, step, system.members[0])
        if self._keeps_factorizations and self._has_solved:  # a single solve would gain nothing
            system.switch_to(self.equation.scheme.first_alike[step])
        system.update(self._jacobian_version(step))
        return system

    def free_motions(self) -> Floats:
        """Return the free modes of a state of several components, as (count, experiments, dofs).

        The free constant of a scalar state is left out: it is only a choice of the zero level.
        """
        free = {each: each.modes.states() for each in self.systems if each.modes}
        count = max(map(len, free.values()), default=0) * (self.equation.dofs.component_count > 1)
        motions = np.zeros((count, *self._first_states.shape[1:]))
        for system, states in free.items() if count else []:
            motions[: len(states), system.members] = states[:, None]
        return motions

    def close(self) -> None:
        """Free the nonlinear solvers, which Python's garbage collector cannot."""
        for newton in self._newtons:
            newton.close()

    def _states_at(self, x: PETSc.Vec, tolerance: float) -> Floats:
        # In parallel, PETSc frees unreferenced objects only in this collective call.
        PETSc.garbage_cleanup(self.systems[0].matrix.comm)
        for unknown, part in zip(self.parameters.unknowns, self.parameters.split(x), strict=True):
            unknown.assign(part)
        # A direct solve gains nothing from a guess, and without one it is exactly reproducible.
        guess = None if self.direct and not self._newtons else self._last_states
        try:
            states = self._solve_states(guess, tolerance)
        except SolveError:
            if guess is None or not self._newtons:
                raise
            # The last state may be that of a distant trial point, and a worse guess than none.
            states = self._solve_states(None, tolerance)
        if not self._has_solved:
            self._warn_of_free_modes()
        self._last_states, self._has_solved = states, True
        self._last_point = self.version, x.array_r.copy()
        return states

    def _solve_states(self, guess: Floats | None, tolerance: float) -> Floats:
        cold = guess is None
        states = self._states_to_start_from(guess)
        for step in self.equation.steps:
            if not self._has_solved or self._has_unknown_factors:
                self._require_balance(states, step)
            if self._newtons:
                self._solve_nonlinear(states, step, cold)
            else:
                self._solve_linear(
                    states, step, min(tolerance, COLD_START_TOLERANCE) if cold else tolerance
                )
        return states

    def _states_to_start_from(self, guess: Floats | None) -> Floats:
        """Return a copy of the guess, with the initial and Dirichlet values of the unknowns now."""
        equation = self.equation
        if not equation.prescribed.names:
            return (self._first_states if guess is None else guess).copy()
        states = self._first_states.copy()
        equation.prescribed.add([each.values() for each in equation.coefficients], states)
        return (
            states
            if guess is None
            else np.where(equation.conditions.is_prescribed(), states, guess)
        )

    def _solve_linear(self, states: Floats, step: int, tolerance: float) -> None:
        for system in self.systems:
            if self._loads is None:
                residuals = self._residuals(states, step, system.members)
                self.system_at(system, states, step)
            else:  # a product with the matrix is far cheaper than assembling each residual
                self.equation.load(states, step, system.members[0])
                products = system.update_and_multiply(
                    self._jacobian_version(step), states[step, system.members]
                )
                residuals = products - self._loads[system.members]
            states[step, system.members] -= system.solve(residuals, tolerance, verify=True)

    def _residuals(self, states: Floats, step: int, experiments: list[int]) -> Floats:
        if self.step_matrices:
            dofs, rows = self.equation.dofs, self.step_matrices.residuals(states, step, experiments)
            for row in rows:
                dofs.scatter_reverse(row)
            return rows[:, : dofs.owned]
        residuals = []
        for experiment in experiments:
            self.equation.load(states, step, experiment)
            residuals.append(self.equation.residual(experiment))
        return np.array(residuals)

    def _jacobian_version(self, step: int) -> Hashable:
        """Return a value that stays the same for as long as the Jacobian does."""
        unknowns = self.equation.unknown_versions if self._jacobian_varies_with_unknowns else ()
        when = step if self._jacobian_varies_in_time else self.equation.scheme.first_alike[step]
        return unknowns, self.equation.version, when

    def _solve_nonlinear(self, states: Floats, step: int, cold: bool) -> None:
        for newton in self._newtons:
            (experiment,) = newton.system.members
            state, before = states[step, experiment], states[step - 1, experiment]
            self.equation.load(states, step, experiment)
            if self.equation.transient:
                earlier = newton.peaks if step > 1 else 0.0
                newton.peaks = np.maximum(earlier, newton.system.blocks.largest(before))
            if cold:
                start = before if step else self.equation.conditions.initial_state(experiment)
                state[:] = solve_in_stages(newton, start, state[newton.system.prescribed])
            else:
                newton.solve(state)

    def _require_balance(self, states: Floats, step: int) -> None:
        """Refuse loads that would drive a free mode. This step's states are not yet solved."""
        # An unknown source of a scalar need not start in balance.
        seeks_source = not (self._jacobian_varies_with_unknowns or self._has_unknown_factors)
        if self.equation.dofs.component_count == 1 and seeks_source:
            return
        for system in self.systems:
            if not system.modes:
                continue
            for experiment in system.members:
                state, before = states[[step, step - 1], experiment]
                if self._loads is None:
                    self.equation.load(states, step, experiment)
                    start = self.equation.conditions.initial_state(experiment)
                    self.equation.u.x.array[:] = start
                    loads, changes = -self.equation.residual(experiment), state - start
                else:
                    loads, changes = self._loads[experiment], state
                system.modes.require_balance(loads, changes, system.blocks.largest(state, before))

    def _warn_of_free_modes(self) -> None:
        motions = self.free_motions()
        # Irrational weights keep the modes from cancelling at a sensor.
        mixed = np.tensordot(np.exp(-np.arange(len(motions))), motions, 1)
        if len(motions) and self.observations.sees_free_modes(
            np.broadcast_to(mixed, self._first_states.shape)
        ):
            names = [name for each in self.systems if each.modes for name in each.modes.names]
            logger.warning(
                "The conditions leave rigid motions or constants of the state free: %s. The "
                "readings are compared with a state that has no mean motion of these kinds, so "
                "the result is wrong if they contain any. Add a Dirichlet or Robin condition that "
                "holds these motions. In measured values at points, calibration.rigid_motion can "
                "fit them.",
                ", ".join(dict.fromkeys(names)),
            )
