"""Choose the coarse levels on which a job iterates, from sizes alone, and build them."""

import logging
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pde_models.errors import ModelError
from pde_models.fem.collective import from_root
from pde_models.fem.domain import Domain
from pde_models.forward.operator import ForwardOperator
from pde_models.forward.time_grid import merged
from pde_models.geometry.coarsen import coarsened
from pde_models.geometry.mesh_data import MeshData
from pde_models.geometry.nesting import CoarseMesh
from pde_models.linear.solver import TIGHT, Costs
from resesop.case.schema import Case
from resesop.data.measurements import Measurements
from resesop.errors import InputError
from resesop.results.sampling import bounding_box
from resesop.running.coarse_level import CoarseLevel
from resesop.running.levels import Resolution, coarser_section, without_warnings
from resesop.running.runtime import LoneFailureError, failing_together
from resesop.solver.problem import InverseProblem

logger = logging.getLogger(__name__)

# With fewer values of the state, over all steps, the iteration costs little more than a level does.
FEWEST_VALUES = 20_000
# A level has at most this share of the job's cells times steps. A finer one would gain little, and
# waste much if it failed.
LARGEST_SHARE = 1 / 8
# One with less than this share would gain no more.
SMALLEST_SHARE = 1 / 64
# The fewest vertices of a coarse mesh, by dimension, and the fewest coarse steps of time.
FEWEST_VERTICES = {1: 1000, 2: 900, 3: 1200}
FEWEST_STEPS = 16
# A mesh with fewer vertices than this costs about as much as the next finer one, which is better.
CHEAP_VERTICES = 1200
# A mesh from a section with fewer cells must have at most this multiple of the cells expected.
SIZE_SLACK = 1.5
# A mesh that the case names must have the same bounding box, up to this share of its sides.
SAME_EXTENT = 0.1


class Hierarchy:
    """Implements the solver's protocol of that name. Methods are collective.

    Attributes:
        current: The level that was last asked for, unless the iteration has left all levels.
    """

    def __init__(
        self,
        case: Case,
        measurements: Measurements,
        problem: InverseProblem,
        operator: ForwardOperator,
    ) -> None:
        self._case, self._discretizer = case, measurements.discretizer
        self._problem, self._operator, self._own = problem, operator, operator.model
        self._resolutions = self._choose() if self._discretizer else []
        self.current: CoarseLevel | None = None
        self._number: int | None = None
        self._earlier_costs = Costs()

    def __len__(self) -> int:
        return len(self._resolutions)

    @property
    def costs(self) -> Costs:
        """The solves and set-ups on all coarse levels so far."""
        return self._earlier_costs + (self.current.model.costs if self.current else Costs())

    def leave(self) -> None:
        self.close()
        self._own.reset_solvers()
        self._operator.precompile()

    def level(self, number: int) -> CoarseLevel | None:
        if number != self._number:
            self.close()
            self._number = number
            logger.info("Building a coarse level.", extra={"progress": None})
            try:
                with failing_together(self._own.parameters.comm), without_warnings():
                    self.current = self._build(self._resolutions[number])
            except LoneFailureError:
                raise
            except Exception as error:  # a user's model may fail in any way on another mesh
                if self._case.mesh.coarse:
                    raise InputError(
                        f"mesh.coarse cannot be used: {str(error).rstrip('.')}. Mend that mesh, or "
                        "leave it out."
                    ) from error
                logger.info("A coarse level is left out: %s", error)
        return self.current

    def with_vertices(self, fewest: int) -> Iterator[CoarseLevel]:
        """Build in turn the levels that keep this many vertices, or all, the coarsest first."""
        dimension = self._own.equation.domain.dimension
        for number, each in enumerate(self._resolutions):
            is_fine = not each.mesh or self._vertices * 2.0 ** (dimension * each.mesh) >= fewest
            if is_fine and (level := self.level(number)):
                yield level

    def fine_model(self, tolerance: float) -> ForwardOperator:
        tolerance = float(np.clip(tolerance, TIGHT, self._operator.tolerance))
        return replace(self._operator, tolerance=tolerance)

    def close(self) -> None:
        """Free the current level."""
        if self.current:
            self._earlier_costs = self.costs
            self.current.model.close()
        self.current = self._number = None

    @property
    def _vertices(self) -> int:
        return int(self._own.equation.domain.scalar_space(1).dofmap.index_map.size_global)

    def _choose(self) -> list[Resolution]:
        """Return the levels that are worth trying, the coarsest first."""
        equation, dimension = self._own.equation, self._own.equation.domain.dimension
        # Longer steps would shift an unknown function of time, by too little for the data to tell.
        seeks_history = any(each.placement.space == "time" for each in equation.unknowns)
        may_change_steps = equation.takes_any_step and not seeks_history
        in_time = _halvings(len(equation.steps), FEWEST_STEPS) if may_change_steps else 0
        if self._case.mesh.coarse:
            return [Resolution(-1, -min(in_time, 1))]
        if equation.dofs.sizes[1] * len(equation.steps) < FEWEST_VALUES:
            return []
        vertices = self._vertices
        in_space = _halvings(vertices, FEWEST_VERTICES[dimension]) // dimension
        levels: list[Resolution] = []
        for count in range(1, max(in_space, in_time) + 1):
            level = Resolution(-min(count, in_space), -min(count, in_time))
            share = 2.0 ** (dimension * level.mesh + level.time)
            gains = not levels or vertices * 2.0 ** (dimension * level.mesh) >= CHEAP_VERTICES
            if SMALLEST_SHARE <= share <= LARGEST_SHARE and (gains or level.time < levels[0].time):
                levels.insert(0, level)
        return levels

    def _build(self, resolution: Resolution) -> CoarseLevel:
        discretizer, equation = self._discretizer, self._own.equation
        assert discretizer is not None
        domain, times = equation.domain, equation.times
        mesh = from_root(domain.comm, lambda: self._mesh(-resolution.mesh))
        if resolution.mesh:
            domain = Domain(domain.comm, mesh.mesh if domain.comm.rank == 0 else None)
        times = merged(times, 2**-resolution.time)
        make_model = discretizer.make_field_model or discretizer.make_model
        model = make_model(domain, times if equation.transient else None)
        try:
            return CoarseLevel(self._problem, self._own, model, mesh, self._case.solver)
        except (ArithmeticError, ModelError):
            model.close()
            raise

    def _mesh(self, halvings: int) -> CoarseMesh:
        """Return a mesh whose edges are 2^halvings times as long, unless the case names one."""
        assert self._discretizer is not None
        section, own = self._case.mesh, self._own.equation.domain.whole
        if section.coarse:
            return CoarseMesh(_checked(self._discretizer.make_mesh(section.as_coarse()), own))
        if not halvings:
            return CoarseMesh(own, 1)
        children = 2 ** (own.dimension * halvings)
        if coarser := coarser_section(section, halvings):
            mesh = self._discretizer.make_mesh(coarser)
            if len(mesh.cells) * children <= SIZE_SLACK * len(own.cells):
                return CoarseMesh(mesh, children if halvings <= section.refinements else None)
        return CoarseMesh(coarsened(own, 2.0**halvings))


def _halvings(count: int, fewest: int) -> int:
    return max(0, int(np.log2(count / fewest)))


def _checked(mesh: MeshData, own: MeshData) -> MeshData:
    """Return the mesh that the case names as coarse, or say why it cannot stand for its own."""
    if mesh.dimension != own.dimension:
        raise InputError(f"It is {mesh.dimension}D, but the case's mesh is {own.dimension}D.")
    if len(mesh.points) >= len(own.points):
        counts = f"{len(mesh.points):,} nodes, and the case's mesh {len(own.points):,}"
        raise InputError(f"It is not coarser: it has {counts}.")
    box, own_box = bounding_box(mesh).T, bounding_box(own).T
    if (np.abs(box - own_box) > SAME_EXTENT * np.ptp(own_box, axis=0)).any():
        spans, own_spans = (" to ".join(str(c.tolist()) for c in each) for each in (box, own_box))
        raise InputError(f"It spans {spans}, but the case's mesh spans {own_spans}.")
    return mesh
