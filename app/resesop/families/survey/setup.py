"""The unknown and the model of a survey, with the defaults that depend on its line."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from pde_models.families.surveys import SurveyModel
from pde_models.fem.collective import on_root
from pde_models.fem.domain import Domain
from pde_models.geometry.mesh_data import Floats, MeshData
from pde_models.geometry.refine import refine
from resesop.case.survey import SurveyCase, SurveyUnknown
from resesop.data.measurements import Discretizer
from resesop.families.survey.line import Line
from resesop.families.survey.meshes import ground_of, survey_mesh
from resesop.problem.unknowns import make_parameters

# The default smoothing length of each norm, as a share of the line's length.
LENGTHS = {"H1": 0.5, "H2": 0.1, "TV": 0.5}
# The sensitivity is infinite at an electrode, and would raise a spike there. So the gradient counts
# this many times more, which fades over this share of the spacing.
STIFFENING = 8.0
STIFFENING_REACH = 0.17
# The floor of a prediction's logarithm, as a share of the reading, or of the median if less.
FLOOR = 0.1
# Ground is level if its elevations differ by less than this share of the spacing.
LEVEL = 1e-4


@dataclass(frozen=True)
class Models:
    """Builds the model of a line's readings on any mesh. Methods are collective.

    `apparent` has the apparent resistivities, or one for all. Their median is the default start.
    """

    case: SurveyCase
    line: Line
    apparent: Floats

    def on(self, domain: Domain, _times: object = None) -> SurveyModel:
        (unknown,), survey = self.case.unknown, self.line.survey.without_unused()
        median = float(np.median(self.apparent))
        defaults = {
            "initial": float(np.clip(median, unknown.lower or 0, unknown.upper or np.inf)),
            "length": LENGTHS.get(unknown.norm, 0) * survey.length,
        }
        missing = {key: value for key, value in defaults.items() if getattr(unknown, key) is None}
        case = self.case.model_copy(update={"unknown": [unknown.model_copy(update=missing)]})
        parameters = make_parameters(case, domain)
        (metric,) = parameters.metrics
        distances = survey.distances_from(metric.unknown.dofs.points) / self.line.spacing
        metric.stiffen(1 + STIFFENING * np.exp(-distances / STIFFENING_REACH))
        model = SurveyModel(parameters, survey, degree=case.model.degree, options=case.model.petsc)
        if case.data:
            model.observations.floors += FLOOR * np.minimum(self.apparent, median)
        return model

    def with_defaults(self) -> "Models":
        """Return those whose unknown has the default start and norm, and no restriction."""
        return replace(self, case=self.case.model_copy(update={"unknown": [SurveyUnknown()]}))

    def discretizer(self, check: bool | Literal["auto"] = "auto") -> Discretizer:
        return Discretizer(self.on, lambda section: survey_mesh(section, self.line), check=check)


def unit_resistances(case: SurveyCase, domain: Domain, line: Line) -> Floats:
    """Return one over each reading's geometric factor. Collective.

    Nothing cancels the error of this factor in the data, so a user's mesh is refined for it.
    """
    if domain.on_whole_mesh(lambda mesh: _is_level(mesh, line)):
        return line.survey.flat_resistances()
    if case.mesh.is_given:
        finer = on_root(domain.comm, lambda: refine(domain.whole))
        domain = Domain(domain.comm, finer)
    return Models(case, line, np.ones(1)).with_defaults().on(domain).unit_resistances()


def _is_level(mesh: MeshData, line: Line) -> bool:
    elevations = np.r_[ground_of(mesh, line)[:, 1], line.survey.positions[:, 1]]
    return bool(np.ptp(elevations) <= LEVEL * line.spacing)
