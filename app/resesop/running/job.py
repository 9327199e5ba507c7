"""Join a case's model and data to the solver."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Literal

from mpi4py import MPI

from petsc4py import PETSc

from pde_models.geometry.mesh_data import Floats
from pde_models.linear.solver import Costs
from resesop.case.schema import Case
from resesop.data.held_out import with_all_fitted, with_held_out
from resesop.data.simulation import true_parameters, true_values
from resesop.errors import InputError
from resesop.families import FAMILIES
from resesop.problem.sensitivity import weigh_by_sensitivity
from resesop.running.checks.shared_noise import checked_noise
from resesop.running.defaults import (
    allowing_for_scatter,
    with_method,
    with_refinements,
    with_screening,
)
from resesop.running.hierarchy import Hierarchy
from resesop.running.inverse_problem import inverse_problem, operator_for
from resesop.running.levels import Levels
from resesop.running.unused_keys import warn_of_unused_keys
from resesop.solver.iteration import Iteration, takes_levels
from resesop.solver.stopping import Row

logger = logging.getLogger(__name__)


class Job:
    """A case, built on a communicator. Every method is collective.

    `refinements` stands in for mesh.refine = "auto", and with `screened`,
    calibration.drop_outliers = "auto" is true.
    """

    def __init__(
        self, case: Case, comm: MPI.Comm, refinements: int = 0, screened: bool = False
    ) -> None:
        self.refines_itself = case.mesh.refine == "auto"
        case = with_refinements(with_screening(case) if screened else case, refinements)
        logger.info("Building the mesh, the model and the data.", extra={"progress": None})
        given = FAMILIES[case.model.type].build(case, comm)
        self.case = case = with_method(case, given.model.parameters.total)
        self.comm = comm
        self.measurements = with_held_out(given, case.solver)
        noise, model = self.measurements.noise, self.measurements.model
        warn_of_unused_keys(case, noise.delta)
        self.settings = allowing_for_scatter(case.solver, noise.count)
        self.model = model
        self.domain = model.equation.domain
        parameters = model.parameters
        self.truths: list[Floats] | None = None
        if case.synthetic:
            self.truths = true_values(case, parameters)
            self._truth = true_parameters(parameters, self.truths)
            self._first_error = self._error(parameters.start())
        weigh_by_sensitivity(model, [unknown.sensitivity for unknown in case.unknown])
        self.operator = operator_for(model, case.solver)
        self.problem = replace(
            inverse_problem(self.operator, self.measurements.data),
            delta=noise.delta,
            held_out=self.measurements.held_out,
            noise_floor=noise.floor,
        )
        noise = checked_noise(self.measurements, self.problem, self.settings)
        if self.measurements.held_out and noise.delta and case.solver.stop == "auto":
            self.measurements = with_all_fitted(given, self.measurements, noise)
        else:
            self.measurements = replace(self.measurements, noise=noise)
        noise, held_out = self.measurements.noise, self.measurements.held_out
        self.problem = replace(
            self.problem, delta=noise.delta, noise_floor=noise.floor, held_out=held_out
        )
        self.levels = Levels(case.mesh, self.measurements)
        self.hierarchy = Hierarchy(case, self.measurements, self.problem, self.operator)
        if case.mesh.coarse and takes_levels(self.problem, self.settings):
            self.hierarchy.level(0)  # refuses a faulty one before an earlier result is given up
        elif case.mesh.coarse:
            logger.warning(
                "mesh.coarse has no effect: levels need the default method, solver.levels and the "
                "discrepancy principle. Leave it out."
            )
        self.count_costs_from(Costs())

    @property
    def noise(self) -> float | None:
        """The norm of the noise, as far as it is known."""
        return self.problem.noise_floor or self.problem.delta

    @property
    def checks_discretization(self) -> bool | Literal["auto"]:
        """Synthetic data need no check: their δ includes the difference between two levels."""
        chosen, discretizer = self.case.checks.discretization, self.measurements.discretizer
        if not (self.case.data and discretizer):
            return False
        return discretizer.check if chosen == "auto" else chosen

    @property
    def may_screen(self) -> bool:
        """Whether outliers are to be sought only if the data cannot be fitted with them."""
        return bool(self.case.data) and self.case.calibration.drop_outliers not in (True, False)

    def iteration(self, model_error: float = 0.0, *, levels: bool = True) -> Iteration:
        """Return a new iteration, which neither pays for earlier solves nor gains from them.

        It leaves a residual of `model_error` unfitted, beside the noise. Without `levels` it keeps
        to the case's own mesh.
        """
        if self.case.solver.differences and not self.model.equation.linear_in_unknowns:
            raise InputError(
                "solver.differences is for linear problems, such as a source with no transform. "
                "Leave it out."
            )
        problem = replace(self.problem, model_error=model_error)
        hierarchy = self.hierarchy if levels else None
        iteration = Iteration(problem, self.settings, self._monitor, hierarchy)
        self.model.reset_solvers(few_solves=iteration.has_levels)
        if not iteration.has_levels:
            self.operator.precompile()
        self.count_costs_from(Costs())
        return iteration

    @property
    def costs(self) -> Costs:
        """The solves and set-ups that the iteration has used."""
        return self.model.costs + self.hierarchy.costs - self._uncounted_costs

    def count_costs_from(self, costs: Costs) -> None:
        """Make `costs` take this value now, and grow with later solves."""
        self._uncounted_costs = self.model.costs + self.hierarchy.costs - costs

    @contextmanager
    def uncounted(self) -> Iterator[None]:
        """Leave the block's solves out of `costs`."""
        costs = self.costs
        yield
        self.count_costs_from(costs)

    def relative_error(self, x: PETSc.Vec) -> float | None:
        """Return ‖x − x†‖ / ‖x₀ − x†‖, if there is a truth x† that differs from the start."""
        if self.truths is None or self._first_error == 0:
            return None
        return self._error(x) / self._first_error

    def close(self) -> None:
        self.levels.close()
        self.hierarchy.close()
        self.model.close()

    def _error(self, x: PETSc.Vec) -> float:
        return self.model.parameters.l2_norm((x - self._truth) * self.measurements.of_interest)

    def _monitor(self, x: PETSc.Vec) -> Row:
        error, costs = self.relative_error(x), self.costs
        row: Row = {} if error is None else {"relative_error": error}
        return row | {"pde_solves": costs.solves, "operator_setups": costs.setups}


class Jobs:
    """Holds a case's job as it has been refined and screened so far, and builds it when needed."""

    def __init__(self, case: Case, comm: MPI.Comm, refinements: int, screened: bool) -> None:
        self._case, self._comm = case, comm
        self.refinements, self.screened = refinements, screened
        self._current: Job | None = None

    @property
    def current(self) -> Job:
        if self._current is None:
            self._current = Job(self._case, self._comm, self.refinements, self.screened)
        return self._current

    def refine(self) -> None:
        self.close()
        self.refinements += 1

    def screen(self) -> None:
        self.close()
        self.screened = True

    def close(self) -> None:
        if self._current:
            self._current.close()
        self._current = None
