"""Join a case's model and data to the solver."""

from mpi4py import MPI

from petsc4py import PETSc

from pde_models.families.electrodes import ElectrodeModel
from pde_models.fem.collective import on_root
from pde_models.fem.domain import Domain
from pde_models.forward.model import PdeModel
from pde_models.geometry.mesh_data import Floats
from pde_models.parameters.penalty import Penalty
from resesop.case.schema import Case
from resesop.data.calibration import calibrated
from resesop.data.measurements import Measurements
from resesop.errors import InputError
from resesop.families.points.measured import measured
from resesop.families.points.simulated import synthetic, true_parameters, true_values
from resesop.families.tank import tank_measurements
from resesop.problem.meshes import make_mesh
from resesop.problem.physics import make_equation, make_parameters
from resesop.problem.sensitivity import weigh_by_sensitivity
from resesop.running.unused_keys import warn_of_idle_keys
from resesop.solver.iteration import Iteration
from resesop.solver.problem import InverseProblem
from resesop.solver.stopping import Row

INNER_STEPS = 10
FREE_INNER_STEPS = 60  # where they need no solve at all


class Job:
    """A case, built on a communicator. Every method is collective."""

    def __init__(self, case: Case, comm: MPI.Comm) -> None:
        self.case = case
        self.comm = comm
        self.measurements = calibrated(case, _measurements(case, comm))
        warn_of_idle_keys(case, self.measurements.delta)
        self.model = self.measurements.model
        self.domain = self.model.equation.domain
        parameters = self.model.parameters
        self.truths: list[Floats] | None = None
        if case.synthetic:
            self.truths = true_values(case, parameters)
            self._truth = true_parameters(parameters, self.truths)
            self._first_error = parameters.l2_norm(parameters.start() - self._truth)
        weigh_by_sensitivity(self.model, [unknown.sensitivity for unknown in case.unknown])
        quadratic = all(metric.prior.is_quadratic for metric in parameters.metrics)
        self.problem = InverseProblem(
            self.model,
            self.measurements.data,
            parameters.start(),
            self.measurements.delta,
            None if quadratic else Penalty(parameters),
            self.measurements.held_out,
            self.measurements.noise_floor,
        )

    def iteration(self) -> Iteration:
        """Make the model ready, with its costs at zero, and return the iteration."""
        model, settings = self.model, self.case.solver
        if settings.differences and not model.equation.linear_in_unknowns:
            raise InputError(
                "solver.differences is for linear problems, such as a source with no transform. "
                "Leave it out."
            )
        if settings.method == "accelerated" and settings.inner_steps is None:
            settings = settings.model_copy(update={"inner_steps": _inner_steps(model)})
        model.prepare(
            derivatives=settings.method in ("landweber", "newton-cg")
            or (settings.method == "accelerated" and bool(settings.inner_steps))
        )
        return Iteration(self.problem, settings, self._monitor)

    def relative_error(self, x: PETSc.Vec) -> float | None:
        if self.truths is None or self._first_error == 0:
            return None
        return self.model.parameters.l2_norm(x - self._truth) / self._first_error

    def _monitor(self, x: PETSc.Vec) -> Row:
        error = self.relative_error(x)
        row: Row = {} if error is None else {"relative_error": error}
        costs = self.model.costs
        return row | {"pde_solves": costs.solves, "operator_setups": costs.setups}


def _measurements(case: Case, comm: MPI.Comm) -> Measurements:
    if case.electrodes:
        return tank_measurements(case, comm)
    domain = Domain(comm, on_root(comm, lambda: make_mesh(case.mesh)))
    parameters = make_parameters(case, domain)
    equation = make_equation(case, parameters)
    return (measured if case.data else synthetic)(case, equation, parameters)


def _inner_steps(model: PdeModel) -> int:
    """Inner steps pay where a factorization costs far more than the solves that use it."""
    if isinstance(model, ElectrodeModel):
        return FREE_INNER_STEPS
    equation = model.equation
    refactorizes = model.direct and equation.jacobian_varies_with_unknowns
    return INNER_STEPS if refactorizes and not equation.transient else 0
