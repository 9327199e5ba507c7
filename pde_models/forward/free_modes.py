"""Solve with a matrix that leaves constants or rigid motions of the state free.

With AZ = 0 and AᵀY = 0, Au = b has a solution if Yᵀb = 0, and any Zc may be added to it. The net
load Yᵀb is subtracted evenly over the domain, one value is held for each mode, and the solution is
then made orthogonal to Z in L². The transposed solve exchanges Y and Z.
"""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from pde_models.errors import ModelError
from pde_models.fem.reductions import largest_magnitude
from pde_models.forward.equation import Equation
from pde_models.forward.null_space import NULL_SPACE_TOLERANCE, AffineFields, Bases, Field
from pde_models.geometry.mesh_data import Floats, Indices

# The loads on a free mode may sum to this share of the sum of their sizes.
LARGEST_IMBALANCE = 0.02

_HOLD = "Hold them from the start with a Dirichlet or Robin condition."
_GUESS = " If a nonlinear term holds the state, make experiment.initial a state at which it acts."


class FreeModes:
    """The null spaces of a matrix and of its transpose. Methods are collective.

    `pins` are the owned degrees of freedom that are fixed at zero to make the matrix regular.
    """

    def __init__(
        self, equation: Equation, fields: AffineFields, matrix: PETSc.Mat, bases: Bases
    ) -> None:
        right, left = bases
        if [each.leading for each in right] != [each.leading for each in left]:
            names = ", ".join(map(fields.name, right if len(right) > len(left) else left))
            raise ModelError(
                f"The system is singular: the conditions do not determine {names}, and a mean of "
                f"zero cannot stand in for them in this equation. {_advice(equation)}"
            )
        self._equation, self._fields, self._bases = equation, fields, bases
        self._dofs, self._comm = equation.dofs, equation.domain.comm
        self._norms = fields.blocks.norms(matrix)
        self.names = [fields.name(field) for field in bases[0]]
        # Z and Y as rows, and for each the dual rows that give a state's coefficient of each mode.
        self._modes, self._means = zip(*map(self._with_means, bases), strict=True)
        self.pins = self._choose_pins()
        # The amount by which a unit of each prescribed value lowers the net load on each mode.
        self._outflows = np.array(
            [self._dofs.product(matrix, mode, True)[fields.held] for mode in self._modes[1]]
        )

    def balance(self, loads: Floats, transpose: bool = False) -> None:
        """Subtract from each row of loads, in place, its net load on each mode."""
        modes, means = self._modes[not transpose], self._means[not transpose]
        loads -= self._comm.allreduce(loads @ modes.T) @ means

    def remove_means(self, states: Floats, transpose: bool = False) -> None:
        """Make each row of owned values orthogonal to the modes, in place."""
        modes, means = self._modes[transpose], self._means[transpose]
        states -= self._comm.allreduce(states @ means.T) @ modes

    def states(self) -> Floats:
        """Return each mode as a state, with ghosts."""
        return np.array([self._fields.values(each) for each in self._bases[0]])

    def require_balance(self, loads: Floats, changes: Floats, sizes: Floats) -> None:
        """Refuse loads whose net load on a free mode is not zero.

        Args:
            loads: −R at a state that does not yet have the prescribed values.
            changes: The prescribed values less that state.
            sizes: The state's size in each component, which bounds the rounding of R.
        """
        modes, held = self._modes[1], self._fields.held
        terms = np.hstack([modes * loads, -self._outflows * changes[held]])
        noise = np.abs(modes) @ (self._norms @ sizes)[self._fields.blocks.of_row]
        sums = terms.sum(axis=1), np.abs(terms).sum(axis=1), NULL_SPACE_TOLERANCE * noise
        net, gross, rounding = self._comm.allreduce(np.array(sums))
        for mode in np.flatnonzero(np.abs(net) > LARGEST_IMBALANCE * gross + rounding):
            if self._fields.blocks.count == 1:
                problem = (
                    "With no Dirichlet or Robin condition, an experiment's sources and fluxes must "
                    f"sum to zero, but they sum to {net[mode]:.3g}."
                )
                cure = "prescribe the state on a boundary"
            else:
                problem = (
                    f"No condition holds {self.names[mode]}, so the loads that drive it must "
                    f"sum to zero, but {abs(net[mode]) / gross[mode]:.0%} of their size is left."
                )
                cure = "add a Dirichlet or Robin condition that holds it"
            raise ModelError(
                f"{problem} Balance them, or {cure}."
                + _GUESS * (not self._equation.linear_in_state)
            )

    def require_still_free(self, matrix: PETSc.Mat) -> None:
        """Refuse an equation whose modes change with time or, as rotations do, with its state."""
        bases = self._fields.null_spaces(matrix) or self._bases
        right, left = ({field.leading for field in basis} for basis in bases)
        pairs = zip(self.names, self._bases[0], strict=True)
        if lost := [name for name, field in pairs if field.leading not in right & left]:
            raise ModelError(
                "At first, the conditions leave rigid motions or constants of the state free: "
                f"{', '.join(lost)}. They change with the state or with time, so a mean of zero "
                f"cannot stand in for a condition. {_advice(self._equation)}"
            )

    def _with_means(self, basis: list[Field]) -> tuple[Floats, Floats]:
        dofs, equation, domain = self._dofs, self._equation, self._equation.domain
        function = fem.Function(dofs.space)
        form = domain.compile(equation.weight * ufl.inner(function, equation.v) * domain.dx)
        modes, weights = np.zeros((2, len(basis), dofs.owned))
        for field, mode, weight in zip(basis, modes, weights, strict=True):
            function.x.array[:] = self._fields.values(field)
            integrals = fem.assemble_vector(form).array.copy()
            dofs.scatter_reverse(integrals)
            mode[:], weight[:] = function.x.array[: dofs.owned], integrals[: dofs.owned]
        modes[:, self._fields.held] = 0
        return modes, np.linalg.inv(self._comm.allreduce(weights @ modes.T)) @ weights

    def _choose_pins(self) -> Indices:
        """Return the pivots of a Gaussian elimination, each in its mode's leading component."""
        comm, keys, pins = self._comm, self._dofs.keys, []
        modes = self._modes[0].copy()
        for field, mode in zip(self._bases[0], modes, strict=True):
            sizes = np.abs(mode) * (self._fields.blocks.of_row == field.leading[1])
            largest = sizes == largest_magnitude(comm, sizes)
            pin = keys == comm.allreduce(keys[largest].min(initial=np.iinfo(np.int64).max), MPI.MIN)
            pins.append(np.flatnonzero(pin))
            at_pin = comm.allreduce(modes[:, pin].sum(axis=1))
            modes -= np.outer(at_pin / at_pin[len(pins) - 1], mode)
        return np.concatenate(pins)


def _advice(equation: Equation) -> str:
    return _HOLD if equation.linear_in_state else _HOLD + _GUESS
