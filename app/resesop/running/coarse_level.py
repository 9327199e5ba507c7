"""One coarse level of a job, as the solver uses it."""

from petsc4py import PETSc

from pde_models.forward.coarse import CoarseUnknown, FieldReadings, SameReadings
from pde_models.forward.model import PdeModel
from pde_models.forward.observations import FieldObservation
from pde_models.geometry.mesh_data import Floats
from pde_models.geometry.nesting import CoarseMesh
from pde_models.linear.transfer import Transfer
from resesop.problem.sensitivity import sensitivity_maps
from resesop.running.inverse_problem import inverse_problem, operator_for
from resesop.solver.problem import InverseProblem, Point
from resesop.solver.settings import Settings


class CoarseLevel:
    """Implements the solver's protocol of that name. Methods are collective.

    Args:
        fine: The job's own problem.
        own: The model of that problem.
        model: The coarse model.
        mesh: Its mesh, on every rank.
        settings: Those of the job's solver.
    """

    def __init__(
        self,
        fine: InverseProblem,
        own: PdeModel,
        model: PdeModel,
        mesh: CoarseMesh,
        settings: Settings,
    ) -> None:
        self.model = model
        self._own, self._space, self._own_penalty = own.parameters, model.parameters, fine.penalty
        pairs = zip(self._own.metrics, self._space.metrics, strict=True)
        self._unknowns = [CoarseUnknown(*pair, mesh) for pair in pairs]
        self.transfers = [each.transfer for each in self._unknowns]
        self._readings = (
            FieldReadings(own, model, mesh)
            if isinstance(model.observations, FieldObservation)
            else SameReadings(own, model)
        )
        self._operator = operator_for(model, settings)
        self.problem = inverse_problem(self._operator, model.observations.zeros())

    @property
    def noise_share(self) -> float:
        return self._readings.noise_share

    def restrict(self, fine: Point) -> Point:
        x = self._space.join(map(CoarseUnknown.restrict, self._unknowns, self._own.split(fine.x)))
        if not self.problem.penalty:
            return Point(x)
        parts = map(Transfer.restrict_covector, self.transfers, self._own.split(fine.subgradient))
        return Point(self.problem.penalty.clip(x), self._space.join(parts))

    def restrict_x(self, fine: PETSc.Vec) -> PETSc.Vec:
        return self.restrict(Point(fine, self._own.zeros())).x

    def restrict_change(self, fine: PETSc.Vec) -> PETSc.Vec:
        return self._space.join(map(Transfer.restrict, self.transfers, self._own.split(fine)))

    def corrected(self, fine: Point, before: Point, after: Point) -> Point:
        change = self._space.split(after.x - before.x)
        x = fine.x + self._own.join(map(Transfer.prolong, self.transfers, change))
        if not self._own_penalty:
            return Point(x)
        assert after.subgradient is not None
        change = self._space.split(after.subgradient - before.subgradient)
        moved = self._own.join(map(Transfer.prolong_covector, self.transfers, change))
        return Point(self._own_penalty.clip(x), fine.subgradient + moved)

    def restrict_residual(self, fine: PETSc.Vec) -> tuple[PETSc.Vec, float]:
        return self._readings.restrict(fine)

    def pool_readings(self, fine: Floats) -> Floats:
        """Return for each of its readings the sum of the job's own that it stands for."""
        return self._readings.pool(fine)

    def interpolation_error(self, x: PETSc.Vec) -> float:
        parts = map(CoarseUnknown.interpolation_error, self._unknowns, self._space.split(x))
        return self._space.l2_norm(self._space.join(parts))

    def distance(self, x: PETSc.Vec, other: PETSc.Vec) -> float:
        return self._space.l2_norm(x - other)

    def sensitivity_maps(self, fine: PETSc.Vec) -> list[Floats]:
        """Return the maps at a fine x, found on this level and interpolated."""
        x = self.restrict_x(fine)
        maps = sensitivity_maps(self.model, x, self._operator.linearize(x))
        return list(map(Transfer.prolong, self.transfers, maps))
