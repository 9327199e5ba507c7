"""Warn when the tank's model is given what looks like a survey in the field.

The tank's electrodes reach through a 2D body, while a survey's are points on a half-space. The
model can fit such data all the same, with a wrong image.
"""

import logging

import numpy as np

from pde_models.geometry.groups import boundary_facets
from pde_models.geometry.mesh_data import MeshData
from resesop.case.tank import TankCase
from resesop.inputs.surveys import looks_like_survey

logger = logging.getLogger(__name__)

# Electrodes lie along a line if their spread across it is below this share of that along it.
THIN = 0.2
LEAST_ELECTRODES = 4


def warn_of_survey(case: TankCase, mesh: MeshData) -> None:
    assert case.data is not None
    if looks_like_survey(case.data.source):
        sign = f"{case.data.source} has the format or the columns"
    elif mesh.dimension == 2 and _along_a_line(mesh, case.electrodes.names):
        sign = "The electrodes lie along one line, like those"
    else:
        return
    logger.warning(
        "%s of a resistivity survey. The model 'eit' is for a tank, and gives a wrong image of the "
        'ground. For a survey, set model.type = "ert".',
        sign,
    )


def _along_a_line(mesh: MeshData, names: list[str]) -> bool:
    centres = np.array(
        [mesh.points[boundary_facets(mesh, name)].mean(axis=(0, 1)) for name in names]
    )
    along, across = np.linalg.svd(centres - centres.mean(axis=0), compute_uv=False)
    return len(names) >= LEAST_ELECTRODES and bool(across < THIN * along)
