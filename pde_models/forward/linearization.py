"""The derivative of a model and its adjoint.

With A = ∂R/∂u, B = ∂R/∂c and E = ∂R/∂u_old, the derivative solves A δuₖ = −B δc − E δuₖ₋₁ forward
in time. The adjoint is its transpose: Aᵀpₖ = Cₖᵀw − Eᵀpₖ₊₁ backward, and then −Σ Bᵀpₖ. A scheme of
second order has two earlier states in place of one. Where an unknown prescribes the state, δuₖ is
given there, and its covector is what remains of the adjoint equation.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from petsc4py import PETSc
from scipy.sparse import csc_array, csr_array

from pde_models.forward.system import System
from pde_models.geometry.mesh_data import Floats

if TYPE_CHECKING:
    from pde_models.forward.model import PdeModel

# The most parts into which an adjoint is split. Each costs a Riesz map and a stored direction.
MOST_PARTS = 8


class PdeLinearization:
    """F and F' at one point, as `PdeModel.linearize` returns them. Methods are collective.

    They use the model's forms and factorizations, so they raise a RuntimeError once the model has
    changed or has been linearized elsewhere. `value` and `states` stay valid.
    """

    def __init__(
        self, model: "PdeModel", states: Floats, tolerance: float, keep_matrices: bool = False
    ) -> None:
        self._model = model
        self._version = model.version
        self._tolerance = tolerance
        self._keeps_matrices = keep_matrices
        self.states = states  # (steps, experiments, dofs with ghosts)
        self.value = model.observations.value(states)
        self._matrices: dict[int, list[tuple[csr_array, csc_array]]] = {}

    def derivative(self, h: PETSc.Vec) -> PETSc.Vec:
        """Return F'(x)h."""
        model, equation = self._current(), self._model.equation
        parts = zip(equation.coefficients, model.parameters.split(h), strict=True)
        directions = [coefficient.push(part) for coefficient, part in parts]
        changes = np.zeros_like(self.states)
        equation.prescribed.add(directions, changes)
        sweep = object()
        for step in equation.steps:
            for system in model.systems:
                loads = self._derivative_loads(directions, changes, step, system.members, sweep)
                changes[step, system.members] -= self._solve(system, step, loads, self._tolerance)
        return model.observations.change(self.states, directions, changes)

    def adjoint(self, w: PETSc.Vec) -> PETSc.Vec:
        """Return F'(x)*w, in the inner products of X and Y."""
        return self._riesz(self.transpose(self._current().observations.dual(w)))

    def adjoint_by_parts(self, w: PETSc.Vec) -> list[tuple[PETSc.Vec, PETSc.Vec]]:
        """Split w by experiments, and return each part with its adjoint, at no extra PDE solve."""
        observations = self._current().observations
        count = min(len(self._model.equation.experiments), MOST_PARTS)
        if observations.experiments is None or count == 1:
            return [(w, self.adjoint(w))]
        part_of = observations.experiments % count
        parts = [observations.vector(w.array_r * (part_of == part)) for part in range(count)]
        covectors = self._transposes(observations.dual(w), count, self._tolerance)
        return list(zip(parts, map(self._riesz, covectors), strict=True))

    def transpose(self, covector: PETSc.Vec, tolerance: float | None = None) -> PETSc.Vec:
        """Return F'(x)ᵀ times the covector, with no inner product on either side.

        `tolerance` replaces that of the linearization, for this one solve.
        """
        return self._transposes(covector, 1, tolerance or self._tolerance)[0]

    def derivative_of_each(self, changes: Sequence[PETSc.Vec]) -> list[PETSc.Vec]:
        """Apply `derivative` to several vectors, which some models do faster at once."""
        return list(map(self.derivative, changes))

    def transpose_of_each(self, covectors: Sequence[PETSc.Vec]) -> list[PETSc.Vec]:
        """Apply `transpose` to several covectors, which some models do faster at once."""
        return list(map(self.transpose, covectors))

    def sensitivities(self) -> list[Floats] | None:
        """Return each unknown's exact sensitivities, or None if they must be estimated."""
        return None

    def _riesz(self, covector: PETSc.Vec) -> PETSc.Vec:
        return self._model.parameters.riesz(covector, self._tolerance)

    def _transposes(self, covector: PETSc.Vec, parts: int, tolerance: float) -> list[PETSc.Vec]:
        """Return the transpose as a sum of parts. Experiment k adds to part k modulo `parts`."""
        model, equation = self._current(), self._model.equation
        coefficients, experiments = equation.coefficients, range(len(equation.experiments))
        totals = [[each.zero_covector() for each in coefficients] for _ in range(parts)]
        covectors = [totals[experiment % parts] for experiment in experiments]
        loads = model.observations.transposed_change(self.states, covector, covectors)
        for step in reversed(equation.steps):
            for system in model.systems:
                own_loads = loads[step, system.members]
                solved = -self._solve(system, step, own_loads, tolerance, transpose=True)
                for multiplier, experiment in zip(solved, system.members, strict=True):
                    self._add_adjoint_terms(
                        multiplier, loads, step, experiment, covectors[experiment]
                    )
        equation.prescribed.add_transposed(loads, covectors)
        pulled = ([c.pull(v) for c, v in zip(coefficients, part, strict=True)] for part in totals)
        return [model.parameters.join(part) for part in pulled]

    def _solve(
        self, system: System, step: int, loads: Floats, tolerance: float, transpose: bool = False
    ) -> Floats:
        model, dofs = self._model, self._model.equation.dofs
        for load in loads:
            dofs.scatter_reverse(load)
        model.system_at(system, self.states, step)
        return system.solve(loads[:, : dofs.owned], tolerance, transpose=transpose)

    def _derivative_loads(
        self,
        directions: list[Floats],
        changes: Floats,
        step: int,
        members: list[int],
        sweep: object,
    ) -> Floats:
        if matrices := self._model.step_matrices:
            return matrices.derivatives(self.states, directions, changes, step, members, sweep)
        loads = np.zeros((len(members), changes.shape[2]))
        for load, experiment in zip(loads, members, strict=True):
            self._add_derivative_load(directions, changes, step, experiment, load)
        return loads

    def _add_derivative_load(
        self, directions: list[Floats], changes: Floats, step: int, experiment: int, load: Floats
    ) -> None:
        """Add B δc + E δuₖ₋₁ to the load, and A times the change of the prescribed values."""
        equation, partials = self._model.equation, self._model.partials
        if not self._keeps_matrices or equation.prescribed.names:
            equation.load(self.states, step, experiment)
        if equation.prescribed.names:
            partials.by_state.add_product(changes[step, experiment], load)
        if not self._keeps_matrices:
            partials.add_product(directions, changes[:, experiment], step, load)
            return
        for (matrix, _), direction in zip(self._matrices_of(experiment), directions, strict=True):
            load += matrix @ direction[step]

    def _add_adjoint_terms(
        self, multiplier: Floats, loads: Floats, step: int, experiment: int, totals: list[Floats]
    ) -> None:
        """Add Bᵀp to the totals, Eᵀp to the earlier loads, and Aᵀp to this step's."""
        equation, partials = self._model.equation, self._model.partials
        if not self._keeps_matrices or equation.prescribed.names:
            equation.load(self.states, step, experiment)
        if equation.prescribed.names:
            loads[step, experiment] += partials.by_state.transposed_product(multiplier)
        if not self._keeps_matrices:
            partials.add_transposed_product(multiplier, totals, loads[:, experiment], step)
            return
        for (_, transposed), total in zip(self._matrices_of(experiment), totals, strict=True):
            total += transposed @ multiplier

    def _matrices_of(self, experiment: int) -> list[tuple[csr_array, csc_array]]:
        """Return B and its transpose for each unknown."""
        if experiment not in self._matrices:
            self._model.equation.load(self.states, 0, experiment)
            matrices = (partial.matrix() for partial in self._model.partials.by_unknown)
            self._matrices[experiment] = [(matrix, matrix.T) for matrix in matrices]
        return self._matrices[experiment]

    def _current(self) -> "PdeModel":
        """Return the model, or raise a RuntimeError if it has changed since this linearization."""
        if self._version != self._model.version:
            raise RuntimeError("This linearization is stale: the model has changed since.")
        return self._model
