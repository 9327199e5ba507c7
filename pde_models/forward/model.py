"""F(x) = Cu, where R(u, u_old, c(x)) = 0 at each step of time. A steady problem has one step."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
from petsc4py import PETSc

from pde_models.errors import ModelError, SolveError
from pde_models.forward.equation import Equation
from pde_models.forward.linearization import PdeLinearization
from pde_models.forward.newton import Newton
from pde_models.forward.observations import Observation
from pde_models.forward.partials import Partial
from pde_models.forward.system import System
from pde_models.geometry.mesh_data import Floats
from pde_models.linear.solver import TIGHT, Costs, Options
from pde_models.parameters.space import Parameters

# Of an iterative solve from a cold start, and of all others: those find a change of the state or a
# direction, so their error falls with the residual.
COLD_TOLERANCE, TOLERANCE = 1e-8, 1e-5
# Degrees of freedom, over all experiments, up to which B is kept as matrices.
MATRICES_UP_TO = 3_000_000


class PdeModel:
    """Every method is collective."""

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
        self.costs = Costs()
        sharing: dict[Any, list[int]] = defaultdict(list)
        for experiment in range(len(equation.experiments)):
            sharing[equation.jacobian_key(experiment)].append(experiment)
        form = equation.domain.compile(equation.jacobian)
        self.systems = [
            System(equation, form, group, options or {}, self.costs) for group in sharing.values()
        ]
        self._newtons = [] if equation.linear_in_state else [Newton(each) for each in self.systems]
        self.by_unknown = [Partial(equation, unknown.function) for unknown in parameters.unknowns]
        self.by_old_state = Partial(equation, equation.u_old)
        self.keeps_matrices = False
        self.version = 0
        self._varies = (equation.jacobian_varies_with_unknowns, equation.jacobian_varies_in_time)
        self._first = equation.first_states()
        self._last_good: Floats | None = None
        self._loads: Floats | None = None
        if equation.unknowns_only_in_jacobian:
            for unknown in parameters.unknowns:
                unknown.fill(unknown.initial)
            everyone = range(len(equation.experiments))
            self._loads = -self._residuals(np.zeros_like(self._first), 0, everyone)
        self.set_accuracy(exact=True)

    @property
    def direct(self) -> bool:
        return self.systems[0].solver.direct

    def set_accuracy(self, *, exact: bool) -> None:
        """Solve to rounding, as tests of derivatives need, or only as far as an iteration does."""
        self.tolerance = TIGHT if exact else TOLERANCE
        for metric in self.parameters.metrics:
            metric.tolerance = self.tolerance

    def prepare(self, *, derivatives: bool) -> None:
        """Get ready for an iteration, which uses adjoints and perhaps many derivatives as well.

        It starts with no cost counted, and gains nothing from solves that came before it.
        """
        equation = self.equation
        self.set_accuracy(exact=False)
        self.costs.solves = self.costs.setups = 0
        self._last_good = None
        for system in self.systems:
            system.reset()
        for metric in self.parameters.metrics:
            metric.prepare()
        small = equation.dofs.sizes[1] * len(equation.experiments) <= MATRICES_UP_TO
        self.keeps_matrices = derivatives and small and not equation.transient
        for partial in self.by_unknown + [self.by_old_state] * equation.transient:
            _ = partial.pattern if self.keeps_matrices else partial.backward_form
            if derivatives and not self.keeps_matrices:
                _ = partial.forward_form

    def linearize(self, x: PETSc.Vec) -> PdeLinearization:
        self.version += 1
        # In parallel, PETSc frees dropped objects only when all ranks ask together.
        PETSc.garbage_cleanup(self.systems[0].matrix.comm)
        for unknown, part in zip(self.parameters.unknowns, self.parameters.split(x), strict=True):
            unknown.assign(part)
        # A direct solve gains nothing from a guess, and without one it repeats to the last bit.
        guess = None if self.direct and not self._newtons else self._last_good
        try:
            states = self._solve_states(guess)
        except SolveError:
            if guess is None or not self._newtons:
                raise
            # The last state may be that of a far trial point, and a worse guess than none.
            states = self._solve_states(None)
        self._last_good = states
        return PdeLinearization(self, states)

    def system_at(self, system: System, states: Floats, step: int) -> System:
        """Return the system, factorized for this step of these states."""
        self.equation.load(states, step, system.members[0])
        system.update(self._version_at(step))
        return system

    def close(self) -> None:
        for newton in self._newtons:
            newton.close()

    def _solve_states(self, guess: Floats | None) -> Floats:
        states = (self._first if guess is None else guess).copy()
        solve = self._solve_nonlinear if self._newtons else self._solve_linear
        for step in self.equation.steps:
            solve(states, step, guess is None)
        return states

    def _solve_linear(self, states: Floats, step: int, cold: bool) -> None:
        tolerance = min(self.tolerance, COLD_TOLERANCE) if cold else self.tolerance
        for system in self.systems:
            if self._loads is None:
                residuals = self._residuals(states, step, system.members)
                self.system_at(system, states, step)
            else:  # a product with the matrix is far cheaper than assembling each residual
                self.equation.load(states, step, system.members[0])
                products = system.update_and_multiply(
                    self._version_at(step), states[step, system.members]
                )
                residuals = products - self._loads[system.members]
            if system.volumes is not None and self._last_good is None:
                self._require_balance(-residuals)
            states[step, system.members] -= system.solve(residuals, tolerance, verify=True)

    def _residuals(self, states: Floats, step: int, experiments: Iterable[int]) -> Floats:
        residuals = []
        for experiment in experiments:
            self.equation.load(states, step, experiment)
            residuals.append(self.equation.residual(experiment))
        return np.array(residuals)

    def _version_at(self, step: int) -> tuple[int, int]:
        with_unknowns, in_time = self._varies
        return self.version * with_unknowns, step * in_time

    def _solve_nonlinear(self, states: Floats, step: int, cold: bool) -> None:
        for newton in self._newtons:
            system = newton.system
            state = states[step, system.members[0]]
            if cold and step > 0:
                prescribed = state[system.prescribed]
                state[:] = states[step - 1, system.members[0]]
                state[system.prescribed] = prescribed
            self.equation.load(states, step, system.members[0])
            newton.solve(state)

    def _require_balance(self, loads: Floats) -> None:
        comm = self.parameters.comm
        net, gross = comm.allreduce(np.array([loads.sum(axis=1), np.abs(loads).sum(axis=1)]))
        if self.equation.jacobian_varies_with_unknowns and (np.abs(net) > 0.02 * gross).any():
            raise ModelError(
                "With no Dirichlet or Robin condition, an experiment's sources and fluxes must sum "
                f"to zero, but they sum to {net[np.abs(net).argmax()]:.3g}. Balance them, or "
                "prescribe the state on a boundary."
            )
