"""The unknown and the model of a survey, with the defaults that depend on its line."""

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
# Ground is level if its elevations differ by less than this share of the spacing.
LEVEL = 1e-4


def make_model(case: SurveyCase, domain: Domain, line: Line, median: float) -> SurveyModel:
    """Return the model of the line's readings. `median` is the default start. Collective."""
    (unknown,) = case.unknown
    start = float(np.clip(median, unknown.lower or 0, unknown.upper or np.inf))
    defaults = {"initial": start, "length": LENGTHS.get(unknown.norm, 0) * line.survey.length}
    missing = {key: value for key, value in defaults.items() if getattr(unknown, key) is None}
    case = case.model_copy(update={"unknown": [unknown.model_copy(update=missing)]})
    return SurveyModel(
        make_parameters(case, domain),
        line.survey.without_unused(),
        degree=case.model.degree,
        options=case.model.petsc,
    )


def free_model(case: SurveyCase, domain: Domain, line: Line) -> SurveyModel:
    """Return a model whose unknown has none of the case's restrictions. Collective."""
    return make_model(case.model_copy(update={"unknown": [SurveyUnknown()]}), domain, line, 1.0)


def discretizer(case: SurveyCase, line: Line, median: float) -> Discretizer:
    return Discretizer(
        lambda domain, _times: make_model(case, domain, line, median),
        lambda section: survey_mesh(section, line),
    )


def unit_resistances(case: SurveyCase, domain: Domain, line: Line) -> Floats:
    """Return one over each reading's geometric factor. Collective.

    Nothing cancels the error of this factor in the data, so with topography a finer mesh gives it.
    """
    if domain.on_whole_mesh(lambda mesh: _is_level(mesh, line)):
        return line.survey.flat_resistances()
    finer = Domain(domain.comm, on_root(domain.comm, lambda: refine(domain.whole)))
    return free_model(case, finer, line).unit_resistances()


def _is_level(mesh: MeshData, line: Line) -> bool:
    elevations = np.r_[ground_of(mesh, line)[:, 1], line.survey.positions[:, 1]]
    return bool(np.ptp(elevations) <= LEVEL * line.spacing)
