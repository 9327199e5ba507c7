"""The groups that `mesh.groups` defines by coordinates."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from pde_models.geometry.groups import WHOLE_BOUNDARY, describe_extent
from pde_models.geometry.locate import nearest_nodes
from pde_models.geometry.mesh_data import Floats, Indices, MeshData
from pde_models.geometry.reference import element_of
from pde_models.geometry.surface import facet_normals
from pde_models.geometry.topology import exterior_facets, facet_nodes
from resesop.errors import InputError
from resesop.inputs.conditions import holds_within
from resesop.inputs.expressions import parse_expression
from resesop.inputs.intervals import Interval

logger = logging.getLogger(__name__)

# How far a node may be from where it was meant to be, as a share of its cell's shortest edge.
_NODE_TOLERANCE = 1e-4
# How far a curved boundary may be from a facet's centre, as a share of the facet's width. The arc
# over a side of a hexagon needs 0.134.
_BULGE = 0.15
# A coordinate stands for a decimal of this many digits if it is within rounding of one.
_DIGITS = 12
_ROUNDING_ULPS = 4  # in units in the last place of the mesh's largest coordinate


def with_groups(mesh: MeshData, definitions: Mapping[str, str | list[float]]) -> MeshData:
    """Add a boundary group for each condition, and a point group for each list of coordinates."""
    taken = {WHOLE_BOUNDARY, *mesh.facet_groups, *mesh.node_groups, *mesh.point_groups}
    taken |= {*mesh.boundary_numbers, *mesh.point_numbers}
    facets, points = dict(mesh.facet_groups), dict(mesh.point_groups)
    for name, definition in definitions.items():
        try:
            if name in taken:
                raise InputError("The mesh has a group of that name already. Choose another name.")
            if isinstance(definition, str):
                facets[name] = _facets_where(mesh, definition, name)
            else:
                points[name] = _node_at(mesh, definition)
        except InputError as error:
            raise InputError(f"mesh.groups.{name}: {error}") from None
    return replace(mesh, facet_groups=facets, point_groups=points)


def _node_at(mesh: MeshData, point: list[float]) -> Indices:
    if len(point) != mesh.dimension:
        raise InputError(f"The mesh is {mesh.dimension}D. Give one coordinate for each axis.")
    nodes, certain = nearest_nodes(mesh, np.array([point]))
    nearest = mesh.points[nodes[0]]
    last_digits = [10.0 ** int(Decimal(repr(each)).as_tuple().exponent) for each in point]
    allowed = np.maximum(last_digits, _tolerances(mesh, (mesh.cells == nodes[0]).any(axis=1)).min())
    if not certain[0] or (np.abs(nearest - point) > allowed).any():
        raise InputError(
            f"{point} is not one node of the mesh, before any refinement. The nearest is "
            f"{_tidied(mesh, nearest).tolist()}. Give that, or make a mesh with a single node "
            "there. A point source needs no node: give its coordinates in point_sources."
        )
    return nodes


def _facets_where(mesh: MeshData, text: str, name: str) -> Indices:
    """Return the boundary's facets on which a condition holds, except perhaps on their edges."""
    condition = parse_expression(text, "xyz"[: mesh.dimension])
    cells, local = exterior_facets(mesh)
    facets = facet_nodes(mesh, cells, local)
    corners = mesh.points[facets]
    centres = corners.mean(axis=1, keepdims=True)
    tolerance = _tolerances(mesh, cells)[:, None, None]
    widths = np.linalg.norm(np.ptp(corners, axis=1), axis=1, keepdims=True)
    bulge = (_BULGE * widths * np.abs(facet_normals(corners)))[:, None]

    lower, upper = condition.bounds(**_boxes(corners, tolerance))
    at_corners = np.broadcast_to((lower != 0) | (upper != 0), facets.shape)
    # Vertices alone would take a facet that only joins two parts, as across a narrow strip.
    boxes, vertices = _boxes(centres, tolerance + bulge), _by_axis(_tidied(mesh, corners))
    within = holds_within(condition, boxes, vertices)
    chosen = within & at_corners.all(axis=1)

    if not chosen.any():
        extent = describe_extent(corners.reshape(-1, mesh.dimension))
        raise InputError(
            f"'{text}' holds on no whole facet of the boundary, before any refinement. The mesh "
            f"has {extent}. Widen the condition, or use smaller cells. For a single node, give its "
            "coordinates as a list."
        )
    if cut := np.count_nonzero(~chosen & within & at_corners.any(axis=1)):
        logger.warning(
            "mesh.groups.%s has %d facet(s), and leaves out %d on which '%s' holds only in part. "
            "If its size matters, as for a flux, let it end at nodes of the mesh.",
            *(name, chosen.sum(), cut, text),
        )
    return facets[chosen]


def _by_axis(points: Floats) -> dict[str, Floats]:
    return dict(zip("xyz", np.moveaxis(points, -1, 0), strict=False))


def _boxes(points: Floats, reach: Floats) -> dict[str, Interval]:
    lower, upper = _by_axis(points - reach), _by_axis(points + reach)
    return {axis: (lower[axis], upper[axis]) for axis in lower}


def _tolerances(mesh: MeshData, cells: NDArray) -> Floats:
    ends = mesh.points[mesh.cells[cells][:, element_of(mesh).entities(1)]]
    shortest = np.linalg.norm(ends[:, :, 1] - ends[:, :, 0], axis=2).min(axis=1)
    return _NODE_TOLERANCE * shortest + _rounding(mesh)


def _rounding(mesh: MeshData) -> float:
    return _ROUNDING_ULPS * float(np.spacing(np.abs(mesh.points).max()))


def _tidied(mesh: MeshData, points: Floats) -> Floats:
    """Return the points with 0.3 for 0.30000000000000004, and 0 for 6e-17."""
    short = points.round(_DIGITS - int(np.ceil(np.log10(np.abs(mesh.points).max()))))
    return np.where(np.abs(short - points) <= _rounding(mesh), short, points)
