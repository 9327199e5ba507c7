"""The mesh of a survey: built from its electrodes, or the user's own, checked against them."""

import logging

import numpy as np

from pde_models.geometry.ground import ground_mesh, split_boundary
from pde_models.geometry.locate import locate
from pde_models.geometry.mesh_data import Floats, MeshData
from pde_models.geometry.refine import refine
from pde_models.geometry.surface import nearest_on_boundary
from pde_models.geometry.topology import facet_nodes
from resesop.case.sections import Mesh
from resesop.errors import InputError
from resesop.families.survey.line import Line
from resesop.problem.mesh_groups import with_groups
from resesop.problem.meshes import make_mesh

logger = logging.getLogger(__name__)

# Between two points of the ground, a slope above this means that one lies below the other.
STEEPEST = 3.0
# A point within this share of the spacing from an electrode, or from a mesh's surface, is there.
SLACK = 0.1
# A user's mesh gets a warning unless it reaches this many lengths of the line beyond it.
LEAST_PADDING = 1.0


def survey_mesh(section: Mesh, line: Line) -> MeshData:
    """Return the section's mesh, or else one for the line."""
    if section.is_given:
        return _checked(make_mesh(section), line)
    mesh = ground_mesh(line.survey.positions[:, 0], _ground(line))
    return refine(with_groups(mesh, section.groups), section.refinements)


def ground_of(mesh: MeshData, line: Line) -> Floats:
    """Return the points of the mesh's surface, with x ascending."""
    ground, _ = split_boundary(mesh, line.survey.positions)
    points = mesh.points[np.unique(facet_nodes(mesh, *ground))]
    return np.asarray(points[points[:, 0].argsort(kind="stable")])


def depths_of(mesh: MeshData, line: Line) -> Floats:
    """Return how far each electrode is buried, or 0 if it is on the surface."""
    distances = nearest_on_boundary(mesh, line.survey.positions)[2]
    return np.where(distances > SLACK * line.spacing, distances, 0.0)


def _ground(line: Line) -> Floats:
    """Return the electrodes and the points between them, unless some lie below others."""
    electrodes, slack = line.survey.positions, SLACK * line.spacing
    points = np.vstack([electrodes, line.surface])
    order = points[:, 0].argsort(kind="stable")
    run, rise = np.abs(np.diff(points[order], axis=0)).T
    at_electrode = order < len(electrodes)
    steep = (rise > STEEPEST * run + slack) & (at_electrode[1:] | at_electrode[:-1])
    if steep.any() or not np.diff(electrodes[:, 0]).all():
        x = points[order[steep.argmax()], 0]
        raise InputError(
            f"{line.path}: at x = {x:g} an electrode lies below another, or off the surface. "
            "Buried electrodes and cliffs need a mesh of your own: give mesh.file. If that "
            "coordinate is no elevation, this is a 3D survey, which is not supported."
        )
    apart = np.abs(points[:, :1] - electrodes[:, 0]).min(axis=1) > slack
    return np.asarray(points[order[at_electrode | apart[order]]])


def _checked(mesh: MeshData, line: Line) -> MeshData:
    if mesh.dimension != 2:
        raise InputError(
            f"The mesh is {mesh.dimension}D, but a survey needs a section, with x along the line "
            "and y as the elevation. 3D surveys are not supported."
        )
    positions, length = line.survey.positions, line.survey.length
    distances = locate(mesh, positions).distance
    if distances.max() > SLACK * line.spacing:
        worst = distances.argmax()
        raise InputError(
            f"Electrode {line.numbers[worst]}, at {positions[worst].tolist()}, lies "
            f"{distances[worst]:.3g} m outside the mesh. Its x must run along the line, and its y "
            "be the elevation, both in metres."
        )
    if (depths := depths_of(mesh, line)).any():
        logger.warning(
            "%d electrode(s) lie below the mesh's surface, by up to %.3g m, and are taken to be "
            "buried. If they are not, give the mesh the same elevations.",
            *(np.count_nonzero(depths), depths.max()),
        )
    (left, bottom), right = mesh.points.min(axis=0), mesh.points[:, 0].max()
    padding = min(*(positions.min(axis=0) - (left, bottom)), right - positions[:, 0].max())
    if padding < LEAST_PADDING * length:
        logger.warning(
            "The mesh ends %.3g m from the electrodes, which distorts the deep part of the "
            "section. Extend it sideways and down by %.3g m or more, and best by four times that.",
            *(padding, LEAST_PADDING * length),
        )
    return mesh
