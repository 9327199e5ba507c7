"""F(x) = Cu, where R(u, u_old, c(x)) = 0 at each step, with its derivative and adjoint.

With A = ∂R/∂u, B = ∂R/∂c and E = ∂R/∂u_old, the derivative solves A δuₖ = −B δc − E δuₖ₋₁ forward in
time. The adjoint is its transpose: Aᵀpₖ = Cₖᵀw − Eᵀpₖ₊₁ backward, and then −Σ Bᵀpₖ. A steady problem
has one step and no E.
"""

from collections import defaultdict
from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy.sparse import csc_array, csr_array

from pde_models.equation import Equation
from pde_models.errors import ModelError, SolveError
from pde_models.geometry.mesh_data import Floats
from pde_models.linear_solver import TIGHT, Costs, Options, environment_options
from pde_models.newton import Newton
from pde_models.observations import Observation
from pde_models.parameters import Parameters
from pde_models.partials import Partial
from pde_models.system import System
from pde_models.unknowns import Unknown

# Of an iterative solve from a cold start, and of all others: those find a change of the state or a
# direction, so their error falls with the residual.
COLD_TOLERANCE, TOLERANCE = 1e-10, 1e-5
# Degrees of freedom, over all experiments, up to which B is kept as matrices.
MATRICES_UP_TO = 3_000_000
# Each part of a split adjoint costs a Riesz map, and a direction to keep.
MOST_PARTS = 8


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
        options = environment_options() | dict(options or {})
        self.systems = [
            System(equation, form, group, options, self.costs) for group in sharing.values()
        ]
        self._newtons = [] if equation.linear_in_state else [Newton(each) for each in self.systems]
        self.by_unknown = [Partial(equation, unknown.function) for unknown in parameters.unknowns]
        self.by_old_state = Partial(equation, equation.u_old)
        self.keeps_matrices = False
        self.version = 0
        self._varies = (equation.jacobian_varies_with_unknowns, equation.jacobian_varies_in_time)
        self._first = equation.first_states()
        self._last_good: Floats | None = None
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
        small = equation.dofs.sizes[1] * len(equation.experiments) <= MATRICES_UP_TO
        self.keeps_matrices = derivatives and small and not equation.transient
        for partial in self.by_unknown + [self.by_old_state] * equation.transient:
            _ = partial.matrix_form if self.keeps_matrices else partial.backward_form
            if derivatives and not self.keeps_matrices:
                _ = partial.forward_form

    def linearize(self, x: PETSc.Vec) -> "PdeLinearization":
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
        with_unknowns, in_time = self._varies
        system.update((self.version * with_unknowns, step * in_time))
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
            loads = []
            for experiment in system.members:
                self.equation.load(states, step, experiment)
                loads.append(-self.equation.residual(experiment))
            if system.volumes is not None and self._last_good is None:
                self._require_balance(np.array(loads))
            self.system_at(system, states, step)
            states[step, system.members] += system.solve(np.array(loads), tolerance, verify=True)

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


class PdeLinearization:
    """F and F' at the model's latest point."""

    def __init__(self, model: PdeModel, states: Floats) -> None:
        self._model = model
        self._version = model.version
        self.states = states  # (steps, experiments, dofs with ghosts)
        self.value = model.observations.value(states)
        self._matrices: dict[int, list[tuple[csr_array, csc_array]]] = {}

    def derivative(self, h: PETSc.Vec) -> PETSc.Vec:
        model, equation = self._current(), self._model.equation
        parts = zip(model.parameters.unknowns, model.parameters.split(h), strict=True)
        directions = [unknown.push(part) for unknown, part in parts]
        changes = np.zeros_like(self.states)
        for step in equation.steps:
            for system in model.systems:
                loads = np.zeros((len(system.members), equation.dofs.size))
                for load, experiment in zip(loads, system.members, strict=True):
                    self._push(directions, changes, step, experiment, load)
                changes[step, system.members] = -self._solve(system, step, loads, transpose=False)
        return model.observations.measure(changes)

    def adjoint(self, w: PETSc.Vec) -> PETSc.Vec:
        return self._model.parameters.riesz(self.transpose(self._model.observations.dual(w)))

    def adjoint_by_parts(self, w: PETSc.Vec) -> list[tuple[PETSc.Vec, PETSc.Vec]]:
        """Split w by experiments, and return each part with its adjoint, for no more PDE solves."""
        observations, parameters = self._model.observations, self._model.parameters
        count = min(len(self._model.equation.experiments), MOST_PARTS)
        if observations.experiments is None or count == 1:
            return [(w, self.adjoint(w))]
        part_of = observations.experiments % count
        parts = [observations.vector(w.array_r * (part_of == part)) for part in range(count)]
        covectors = self._transposes(observations.dual(w), count)
        return list(zip(parts, map(parameters.riesz, covectors), strict=True))

    def transpose(self, covector: PETSc.Vec) -> PETSc.Vec:
        """Return F'(x)ᵀ times the covector, with no inner product on either side."""
        return self._transposes(covector, 1)[0]

    def _transposes(self, covector: PETSc.Vec, parts: int) -> list[PETSc.Vec]:
        """Sum the experiments' shares of the transpose into so many parts, dealing them in turn."""
        model, equation = self._current(), self._model.equation
        unknowns = model.parameters.unknowns
        loads = model.observations.pull_back(covector)
        totals = [[np.zeros(unknown.dofs.size) for unknown in unknowns] for _ in range(parts)]
        for step in reversed(equation.steps):
            for system in model.systems:
                solved = -self._solve(system, step, loads[step, system.members], transpose=True)
                for multiplier, experiment in zip(solved, system.members, strict=True):
                    self._pull(multiplier, loads, step, experiment, totals[experiment % parts])
        for part in totals:
            for unknown, total in zip(unknowns, part, strict=True):
                unknown.dofs.collect(total)
        return [model.parameters.join(map(Unknown.pull, unknowns, part)) for part in totals]

    def _solve(self, system: System, step: int, loads: Floats, transpose: bool) -> Floats:
        model, dofs = self._model, self._model.equation.dofs
        for load in loads:
            dofs.collect(load)
        model.system_at(system, self.states, step)
        return system.solve(loads[:, : dofs.owned], model.tolerance, transpose=transpose)

    def _push(
        self, directions: list[Floats], changes: Floats, step: int, experiment: int, load: Floats
    ) -> None:
        """Add B δc + E δuₖ₋₁ to the load."""
        model = self._model
        if model.keeps_matrices:
            for (matrix, _), direction in zip(self._kept(experiment), directions, strict=True):
                load += matrix @ direction
            return
        model.equation.load(self.states, step, experiment)
        for partial, direction in zip(model.by_unknown, directions, strict=True):
            partial.add_product(direction, load)
        if step > 1:
            model.by_old_state.add_product(changes[step - 1, experiment], load)

    def _pull(
        self, multiplier: Floats, loads: Floats, step: int, experiment: int, totals: list[Floats]
    ) -> None:
        """Add Bᵀp to the totals, and Eᵀp to the load of the step before."""
        model = self._model
        if model.keeps_matrices:
            for (_, transposed), total in zip(self._kept(experiment), totals, strict=True):
                total += transposed @ multiplier
            return
        model.equation.load(self.states, step, experiment)
        for partial, total in zip(model.by_unknown, totals, strict=True):
            partial.add_transposed_product(multiplier, total)
        if step > 1:
            model.by_old_state.add_transposed_product(multiplier, loads[step - 1, experiment])

    def _kept(self, experiment: int) -> list[tuple[csr_array, csc_array]]:
        """Return B and its transpose for each unknown."""
        if experiment not in self._matrices:
            self._model.equation.load(self.states, 0, experiment)
            matrices = (partial.matrix() for partial in self._model.by_unknown)
            self._matrices[experiment] = [(matrix, matrix.T) for matrix in matrices]
        return self._matrices[experiment]

    def _current(self) -> PdeModel:
        if self._version != self._model.version:
            raise RuntimeError("This linearization is stale: the model has moved to another point.")
        return self._model
