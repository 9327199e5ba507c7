"""The readings of sensors: values at points, mixed with gradients, fluxes, means and totals."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from pde_models.forward.equation import Equation
from pde_models.forward.functionals import Functional, Summands
from pde_models.forward.nuisance import Nuisance
from pde_models.forward.observations import Sampling, Sensors, between_steps
from pde_models.forward.quantities import Quantity, at_points, over_group
from pde_models.geometry.mesh_data import Floats, Indices, Mask

# A shape function below this at a sensor is rounding error.
SMALLEST_SHAPE = 1e-13


class SensorReadings(Sampling):
    """The rank with a sensor's cell has its readings, and their keys are their rows in `sensors`.

    Values of Lagrange elements are sampled. A form gives any other reading.

    Args:
        equation: The equation whose states are read.
        sensors: The sensor of each reading, on every rank.
        quantities: The quantities to which `sensors.quantity` refers by index.
        cells: The whole mesh's cell for each reading; any one if it is not at a point.
        reference: The point within that cell.
    """

    def __init__(
        self,
        equation: Equation,
        sensors: Sensors,
        quantities: Sequence[Quantity],
        cells: Indices,
        reference: Floats,
    ) -> None:
        self._equation, self._sensors = equation, sensors
        self._cells, self._reference = cells, reference
        self._steps, self._shares = between_steps(equation.times, sensors.time)
        for number in np.unique(sensors.component):
            equation.dofs.require_component(number)
        is_value = np.array([each.kind == "value" for each in quantities])[sensors.quantity]
        sampled = is_value & np.isin(sensors.component, list(equation.dofs.point_components))
        rows, local_cells = equation.domain.find(cells)
        super().__init__(equation, rows, self._sampling_matrix(rows, local_cells, sampled[rows]))
        self.experiments = sensors.experiment[rows]
        channels = np.unique(
            np.column_stack([sensors.quantity, sensors.component])[~sampled], axis=0
        )
        self._functionals = [
            each for n, k in channels for each in self._functionals_of(quantities[n], n, int(k))
        ]
        self._forms_see_modes = not all(quantities[n].is_flow for n, _ in channels)
        self._nuisance: Nuisance | None = None

    @property
    def reads_states_alone(self) -> bool:
        return not self._functionals

    def fit_motions(self, motions: Floats, weights: Floats) -> None:
        """Project these motions out of the values at points, separately at each time.

        `motions` is (count, experiments, dofs), and `weights` has those of this rank's readings.
        """
        self._nuisance, self.fitted = None, 0
        if not len(motions):
            return
        sensors, shape = self._sensors, (len(self._equation.times), *motions.shape[1:])
        shapes = np.array([self._matrix @ np.broadcast_to(each, shape).ravel() for each in motions])
        labels = np.column_stack([sensors.experiment, sensors.time])
        groups = np.unique(labels, axis=0, return_inverse=True)[1][self.layout.keys]
        self._nuisance = Nuisance(self.layout.comm, shapes, groups, weights)
        self.fitted = self._nuisance.rank

    def without_motions(self, readings: Floats) -> PETSc.Vec:
        """Return this rank's readings as a vector, less what the fitted motions explain."""
        return self.vector(self._nuisance.remove(readings) if self._nuisance else readings)

    def measure(self, states: Floats) -> PETSc.Vec:
        return self.without_motions(self._matrix @ states.ravel())

    def pull_back(self, covector: PETSc.Vec) -> Floats:
        if self._nuisance:
            covector = self.vector(self._nuisance.remove_transposed(covector.array_r))
        return super().pull_back(covector)

    def value(self, states: Floats) -> PETSc.Vec:
        return self._with_forms(states, lambda each, sums: each.add_value(states, sums))

    def change(self, states: Floats, directions: Sequence[Floats], changes: Floats) -> PETSc.Vec:
        return self._with_forms(
            changes, lambda each, sums: each.add_change(states, directions, changes, sums)
        )

    def transposed_change(
        self, states: Floats, covector: PETSc.Vec, covectors: Sequence[list[Floats]]
    ) -> Floats:
        loads = self.pull_back(covector)
        if self._functionals:
            own = np.bincount(self.layout.keys, covector.array_r, self.total).astype(float)
            by_reading = self.layout.comm.allreduce(own)
            for functional in self._functionals:
                functional.add_transposed(states, by_reading, covectors, loads)
        return loads

    def sees_free_modes(self, modes: Floats) -> bool:
        return self._forms_see_modes or (not self._nuisance and super().sees_free_modes(modes))

    def _with_forms(self, states: Floats, add: Callable[[Functional, Floats], None]) -> PETSc.Vec:
        """Return the sampled readings of the states, with what each form adds to the others."""
        if not self._functionals:
            return self.measure(states)
        sums = np.zeros(self.total)
        for functional in self._functionals:
            add(functional, sums)
        return self.measure(states) + self.vector(
            self.layout.comm.allreduce(sums)[self.layout.keys]
        )

    def _sampling_matrix(self, rows: Indices, cells: Indices, sampled: Mask) -> sparse.csr_array:
        """Return C, given this rank's rows, their cells and which of them are sampled."""
        equation, sensors = self._equation, self._sensors
        dofs, experiments = equation.dofs, len(equation.experiments)
        matrix = sparse.csr_array((len(rows), len(equation.times) * experiments * dofs.size))
        for number in np.unique(sensors.component[rows[sampled]]):
            scalar = dofs.component(number)
            own = np.flatnonzero(sampled & (sensors.component[rows] == number))
            chosen = rows[own]
            element = scalar.space.element.basix_element
            shapes = element.tabulate(0, self._reference[chosen])[0, :, :, 0]
            # A sensor on a Dirichlet boundary must not depend on the interior at all.
            shapes[np.abs(shapes) < SMALLEST_SHAPE] = 0
            for step, share in zip(self._steps[:, chosen], self._shares[:, chosen], strict=True):
                first = (step * experiments + sensors.experiment[chosen]) * dofs.size
                columns = first[:, None] + scalar.cell_dofs[cells[own]]
                places = (np.repeat(own, shapes.shape[1]), columns.ravel())
                matrix += sparse.csr_array(
                    ((share[:, None] * shapes).ravel(), places), matrix.shape
                )
        return matrix

    def _functionals_of(self, quantity: Quantity, number: int, k: int) -> Iterator[Functional]:
        equation, sensors = self._equation, self._sensors
        readings = np.flatnonzero((sensors.quantity == number) & (sensors.component == k))
        rows = experiments = sensors.experiment[readings]
        if quantity.at_points:
            points = sensors.points[readings]
            _, first, rows = np.unique(points, axis=0, return_index=True, return_inverse=True)
            places = self._cells[readings[first]], self._reference[readings[first]]
            parts = [at_points(equation, quantity, k, *places)]
        else:
            parts = list(over_group(equation, quantity, k))
        # The initial state need not obey the equation, so it has no flow.
        steps = self._steps[:, readings].clip(equation.steps[0] if quantity.is_flow else 0)
        columns = np.broadcast_arrays(readings, steps, experiments, rows, self._shares[:, readings])
        summands = Summands(*(column.ravel() for column in columns))
        return (Functional(equation, form, weights, summands) for form, weights in parts)
