"""The Jacobian ∂R/∂u of experiments that share one, with its constraints and its solver."""

from collections.abc import Hashable

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from pde_models.errors import SolveError
from pde_models.fem.matrices import assemble_matrix, create_matrix
from pde_models.fem.reductions import largest_magnitude
from pde_models.forward.equation import Equation
from pde_models.forward.free_modes import FreeModes
from pde_models.forward.null_space import AffineFields, rigid_motions
from pde_models.geometry.mesh_data import Floats
from pde_models.linear.blocks import Blocks, scales
from pde_models.linear.choice import Options
from pde_models.linear.solver import Costs, LinearSolver

# A direct solve whose relative residual and error are above this came from a singular matrix.
LARGEST_SOLVE_ERROR = 1e-4
# After an iterative solve, an equation's relative residual may be this many times the tolerance.
TOLERANCE_MARGIN = 10
# The value of an unknown that starts at 0 while free modes are sought. A term that it multiplies
# must count, and a share such as Poisson's ratio must stay in its range.
STAND_IN_FOR_ZERO = 0.3


class System:
    """Solves for changes of the state, which vanish where it is prescribed. Collective.

    If the conditions leave constants or rigid motions free, `modes` has them. A change then has
    mean zero in each, and the net load is subtracted evenly over the domain.

    `members` are the experiments that share the matrix, and `form` is the compiled Jacobian.
    """

    def __init__(
        self, equation: Equation, form: fem.Form, members: list[int], options: Options, costs: Costs
    ) -> None:
        self.equation = equation
        self.members = members
        self.comm = equation.domain.comm
        self._form = form
        self._options, self._costs = options, costs
        self.matrix = self._assembled = self._new_matrix()
        if equation.extra_matrix is not None:
            self._assemble()
            self.matrix = self._assembled.copy()
            self.matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
            self.matrix.axpy(1.0, equation.extra_matrix)
        dofs = equation.dofs
        self.blocks = Blocks(self.comm, dofs.component_numbers[: dofs.owned], dofs.component_count)
        # The norms of the last matrix's blocks, before it was constrained.
        self.norms = np.zeros((self.blocks.count, self.blocks.count))
        self.prescribed = equation.conditions.fixed_dofs(members[0])
        self._held = self.prescribed[self.prescribed < dofs.owned]
        self.modes = self._free_modes()
        self._fixed = np.union1d(self._held, self.modes.pins) if self.modes else self._held
        self.solver = self._new_solver(self.matrix)
        self._version: Hashable = None
        self._slot: int | None = None
        self._kept: dict[int, tuple[LinearSolver, Floats, Hashable]] = {}

    def reset(self) -> None:
        """Discard the factorizations and their ordering."""
        self._version = None
        self.solver.reset()
        while self._kept:
            self._kept.popitem()[1][0].reset()

    def switch_to(self, slot: int) -> None:
        """Store the current matrix and its factorization, and switch to those in this slot."""
        if self._slot not in (None, slot):
            assert self._slot is not None and self.matrix is self._assembled
            self._kept[self._slot] = self.solver, self.norms, self._version
            if slot not in self._kept:
                self._kept[slot] = self._new_solver(self._new_matrix()), self.norms, None
            self.solver, self.norms, self._version = self._kept.pop(slot)
            self.matrix = self._assembled = self.solver.matrix
        self._slot = slot

    def update(self, version: Hashable = None) -> None:
        """Assemble and factorize at the loaded state, unless this version is already factorized."""
        if version is None or version != self._version:
            self._assemble()
            self._factorize(version)

    def update_and_multiply(self, version: Hashable, states: Floats) -> Floats:
        """Assemble and factorize, and return the unconstrained matrix times each state."""
        self._assemble()
        dofs = self.equation.dofs
        products = np.array([dofs.product(self.matrix, state[: dofs.owned]) for state in states])
        self._factorize(version)
        return products

    def solve(
        self, loads: Floats, tolerance: float, *, transpose: bool = False, verify: bool = False
    ) -> Floats:
        """Solve for each row of owned values, and return rows with ghosts.

        With `verify`, the residual of a direct solve is checked for signs of a singular matrix.
        """
        dofs, loads = self.equation.dofs, self.effective(loads, transpose)
        loads[:, self._fixed] = 0
        solved = self.solver.solve(loads, tolerance, transpose)
        if self.solver.choice.direct:
            if verify:
                self._verify(loads.sum(axis=0), solved.sum(axis=0))
        elif self.blocks.count > 1:
            for load, solution in zip(loads, solved, strict=True):
                self._refine(load, solution, tolerance, transpose)
        # Multigrid's error reaches these rows too.
        solved[:, self._fixed] = 0
        if self.modes:
            self.modes.remove_means(solved, transpose)
        changes = np.zeros((len(loads), dofs.size))
        changes[:, : dofs.owned] = solved
        for change in changes:
            dofs.scatter_forward(change)
        return changes

    def effective(self, loads: Floats, transpose: bool = False) -> Floats:
        """Return the loads without their net load on free modes, and 0 at prescribed values."""
        loads = np.array(loads)
        if self.modes:
            self.modes.balance(loads, transpose)
        loads[:, self._held] = 0
        return loads

    def _new_matrix(self) -> PETSc.Mat:
        matrix = create_matrix(self.equation.dofs, self._form)
        matrix.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
        matrix.setOption(PETSc.Mat.Option.NO_OFF_PROC_ZERO_ROWS, True)
        return matrix

    def _new_solver(self, matrix: PETSc.Mat) -> LinearSolver:
        equation = self.equation
        if motions := rigid_motions(equation.dofs):
            matrix.setNearNullSpace(motions)
        return LinearSolver(
            matrix,
            equation.domain.dimension,
            definite=equation.definite,
            blocks=self.blocks,
            right_sides=len(self.members) * equation.dofs.component_count**2,
            options=self._options,
            costs=self._costs,
        )

    def _factorize(self, version: Hashable) -> None:
        self._version = None
        self.norms = self.blocks.norms(self.matrix)
        if not np.isfinite(self.norms).all():
            raise SolveError("the system's matrix is not finite")
        if self.modes and self.equation.jacobian_varies_in_time:
            self.modes.require_still_free(self.matrix)
        rows = (self._fixed + self.matrix.owner_range[0]).astype(PETSc.IntType)
        blocks = self.blocks.of_row[self._fixed]
        # Constrained rows get the size of their own block, so that they scale with its units.
        for block, size in enumerate(self.norms.diagonal()):
            self.matrix.zeroRowsColumns(rows[blocks == block], size or 1.0)
        self.solver.refresh()
        self._version = version

    def _residual(self, load: Floats, solution: Floats, transpose: bool = False) -> Floats:
        return load - self.equation.dofs.product(self.matrix, solution, transpose)

    def _verify(self, load: Floats, solution: Floats) -> None:
        """Check the residual, since a factorization accepts a pivot that is only rounding error."""
        largest, residual = self.blocks.largest, self._residual(load, solution)
        loads, diagonal = largest(load), self.norms.diagonal()
        # An equation is also loaded by the other components, about as far as their loads move them.
        loads = np.maximum(loads, self.norms @ (loads / np.where(diagonal > 0, diagonal, np.inf)))
        if (largest(residual) <= LARGEST_SOLVE_ERROR * loads)[loads > 0].all():
            return
        # Its load may still be small beside its terms, so estimate the error itself.
        (error,) = self.solver.solve(residual[None], 0.0)
        if (largest(error) > LARGEST_SOLVE_ERROR * scales(self.norms, largest(solution))).any():
            raise SolveError("the system is singular")

    def _refine(self, load: Floats, solution: Floats, tolerance: float, transpose: bool) -> None:
        """Solve again, in place, for the equations whose numbers were too small to count."""
        largest, norms = self.blocks.largest, self.norms.T if transpose else self.norms
        allowed = TOLERANCE_MARGIN * float(self.solver.choice.overrides.get("ksp_rtol", tolerance))
        for _ in range(self.blocks.count):
            residual = self._residual(load, solution, transpose)
            unsolved = largest(residual) > allowed * (norms @ largest(solution))
            if not unsolved.any():
                return
            remainder = residual * unsolved[self.blocks.of_row]
            solution += self.solver.solve(remainder[None], tolerance, transpose)[0]

    def _assemble(self) -> None:
        assemble_matrix(self.equation.dofs, self._form, self._assembled)
        if self.matrix is not self._assembled:
            self.matrix.zeroEntries()
            for part in (self._assembled, self.equation.extra_matrix):
                self.matrix.axpy(1.0, part, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)

    def _free_modes(self) -> FreeModes | None:
        """Return what solves the homogeneous equation, for any value of the unknowns."""
        equation, experiment = self.equation, self.members[0]
        fields = AffineFields(equation.dofs, self.blocks, self._held)
        if not fields.admissible:
            return None
        for unknown in equation.unknowns:
            largest = largest_magnitude(self.comm, unknown.initial)
            unknown.fill(np.full(unknown.dofs.owned, largest or STAND_IN_FOR_ZERO))
        equation.load(equation.conditions.first_states(), equation.steps[0], experiment)
        with_values = equation.u.x.array.copy()
        initial = equation.conditions.initial_state(experiment)
        bases = fields.null_spaces(self._matrix_at(initial)) or ([], [])
        found = [*bases[0], *bases[1]]
        # A term such as u₀u₁ may hold a constant once the Dirichlet values are in place. A rotation
        # would only seem held there, since it turns the deformed body.
        if found and not equation.linear_in_state and all(each.is_constant for each in found):
            bases = fields.null_spaces(self._matrix_at(with_values)) or bases
            self._matrix_at(initial)
        return FreeModes(equation, fields, self.matrix, bases) if any(bases) else None

    def _matrix_at(self, state: Floats) -> PETSc.Mat:
        self.equation.u.x.array[:] = state
        self._assemble()
        return self.matrix
