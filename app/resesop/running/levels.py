"""A case's model on finer or coarser meshes and time grids, and the transfer of x to them."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np
from petsc4py import PETSc

from pde_models.errors import ModelError
from pde_models.fem.collective import on_root
from pde_models.fem.domain import Domain
from pde_models.forward.model import COLD_START_TOLERANCE, PdeModel
from pde_models.forward.time_grid import merged, subdivided, with_graded_start
from pde_models.geometry.locate import Location, evaluate, locate
from pde_models.geometry.mesh_data import Floats, MeshData
from pde_models.geometry.refine import refine
from pde_models.parameters.unknowns import Unknown
from resesop.case.sections import Mesh
from resesop.data.measurements import Measurements

type Place = Literal["node", "cell"]


@dataclass(frozen=True)
class Resolution:
    """Relative to the case's own: 1 halves the edges or the steps, and −1 doubles them."""

    mesh: int = 0
    time: int = 0

    @property
    def is_finer(self) -> bool:
        return self.mesh + self.time > 0


class Level:
    """The case's model at another resolution. Methods are collective.

    Sources, boundary values and known coefficients are evaluated anew on it.
    """

    def __init__(self, own: PdeModel, model: PdeModel) -> None:
        self._own = own
        self.model = model
        self._locations: dict[tuple[Domain, Place], Location] = {}

    def transfer(self, x: PETSc.Vec) -> PETSc.Vec:
        """Return the parameters of the same coefficients, given those of the case's own model."""
        own, other = self._own.parameters, self.model.parameters
        return other.join(map(self._transfer, own.unknowns, other.unknowns, own.split(x)))

    def predict(self, x: PETSc.Vec) -> PETSc.Vec:
        """Return this level's F, with x and the readings as the case's own model has them."""
        with without_warnings():
            value = self.model.linearize(self.transfer(x), COLD_START_TOLERANCE).value
        own, other = self._own.observations, self.model.observations
        return own.vector(own.layout.taken_from(other.layout, value.array_r))

    def _transfer(self, own: Unknown, other: Unknown, x: Floats) -> Floats:
        if own.placement.pooled:
            return x
        if other.domain is own.domain:
            return other.parameters_of(own.values_of(x))
        values = own.on_mesh(own.values_of(x))
        place: Place = "node" if own.placement.on_nodes else "cell"

        def moved() -> Floats:
            mesh, located = own.domain.whole, self._locate(own, other, place)
            if own.holds_logarithm:
                return np.exp(evaluate(mesh, np.log(values), place, located))
            found = evaluate(mesh, values, place, located)
            return found.clip(values.min(), values.max())  # rounding must not make one negative

        return other.parameters_of(other.from_mesh(on_root(own.domain.comm, moved)))

    def _locate(self, own: Unknown, other: Unknown, place: Place) -> Location:
        """Locate this level's nodes, or the middles of its cells, in the case's own mesh."""
        if (other.domain, place) not in self._locations:
            mesh = other.domain.whole
            points = mesh.points if place == "node" else mesh.points[mesh.cells].mean(axis=1)
            self._locations[other.domain, place] = locate(own.domain.whole, points)
        return self._locations[other.domain, place]


class Levels:
    """Builds each level of a case once, when it is asked for. Methods are collective."""

    def __init__(self, section: Mesh, measurements: Measurements) -> None:
        self._section = section
        self._measurements = measurements
        self._equation = measurements.model.equation
        self._built: dict[Resolution, Level] = {}

    def exists(self, resolution: Resolution) -> bool:
        """Return whether the case allows this level. It may still not fit in memory."""
        if self._measurements.discretizer is None:
            return False
        if resolution.mesh < 0 and self._coarser_section() is None:
            return False
        return resolution.time >= 0 or len(self._equation.steps) > 1

    def times(self, resolution: Resolution) -> Floats:
        """Return the level's times. A finer grid also resolves the earliest readings."""
        times, sensors = self._equation.times, self._measurements.sensors
        if resolution.time < 0:
            return merged(times, 2)
        if resolution.time == 0:
            return times
        later = times[-1:] if sensors is None else sensors.time[sensors.time > times[0]]
        return with_graded_start(subdivided(times, 2), later.min(initial=times[-1]))

    def __getitem__(self, resolution: Resolution) -> Level:
        if resolution not in self._built:
            with without_warnings():
                self._built[resolution] = Level(self._measurements.model, self._model(resolution))
        return self._built[resolution]

    def close(self) -> None:
        """Free the levels that were built."""
        while self._built:
            self._built.popitem()[1].model.close()

    def _model(self, resolution: Resolution) -> PdeModel:
        discretizer, domain = self._measurements.discretizer, self._equation.domain
        assert discretizer is not None
        if resolution.time and not self._equation.takes_any_step:
            raise ModelError("The residual must take the argument dt to allow other steps.")
        if resolution.mesh:
            domain = Domain(domain.comm, on_root(domain.comm, partial(self._mesh, resolution)))
        times = self.times(resolution) if self._equation.transient else None
        return discretizer.make_model(domain, times)

    def _mesh(self, resolution: Resolution) -> MeshData:
        if resolution.mesh > 0:
            return refine(self._equation.domain.whole)
        discretizer, section = self._measurements.discretizer, self._coarser_section()
        assert discretizer is not None and section is not None
        return discretizer.make_mesh(section)

    def _coarser_section(self) -> Mesh | None:
        section, placements = self._section, [each.placement for each in self._equation.unknowns]
        # The middle of a coarser cell at the boundary lies where such an unknown has no value.
        if any(each.boundary and each.space == "cell" for each in placements):
            return None
        return coarser_section(section, 1)


def coarser_section(section: Mesh, halvings: int) -> Mesh | None:
    """Return the section of a mesh whose edges are 2^halvings times as long, if there is one."""
    if halvings <= section.refinements:
        return section.model_copy(update={"refine": section.refinements - halvings})
    # Fewer cells could change the extent of a group that is chosen by its coordinates.
    if section.cells is None or np.max(section.cells) < 2 or section.groups or section.facets:
        return None
    cells = -(-np.array(section.cells) // 2 ** (halvings - section.refinements))
    return section.model_copy(update={"cells": cells.tolist(), "refine": 0})


@contextmanager
def without_warnings() -> Iterator[None]:
    """Suppress warnings, which the case's own model has logged already."""
    before = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        yield
    finally:
        logging.disable(before)
