from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from pde_models.errors import ModelError
from pde_models.geometry.grading import graded
from pde_models.geometry.groups import boundary_facets, cell_volumes
from pde_models.geometry.locate import locate
from pde_models.geometry.reference import element_of
from pde_models.geometry.refine import refine
from pde_models.geometry.shapes import box, disk

WELLS = np.array([[0.0, 0.0], [12.0, 3.0], [-8.0, 14.0], [5.0, -17.0]])


def as_set(rows):
    return {frozenset(row) for row in rows.tolist()}


def vertices(mesh):
    return mesh.points[mesh.cells[:, : mesh.dimension + 1]]


def longest(mesh):
    corners = vertices(mesh)
    return np.linalg.norm(corners[:, :, None] - corners[:, None], axis=3).max(axis=(1, 2))


def worst_quality(mesh):
    return (cell_volumes(mesh) / longest(mesh) ** mesh.dimension).min()


def test_a_graded_mesh_conforms_and_keeps_its_geometry_and_groups(bent):
    mesh = replace(
        bent,
        regions={"two": np.array([1, 4])},
        node_groups={"lid": np.unique(bent.facet_groups["top"])},
        point_groups={"well": np.array([3])},
    )
    centres = mesh.points[[mesh.facet_groups["top"][0, 0], 0]] + 0.01
    fine = graded(mesh, centres, np.array([0.1, 0.2]), 0.9)
    if not element_of(mesh).is_simplex:
        assert fine is mesh
        return
    assert len(fine.cells) > 4 * len(mesh.cells) and fine.refinements == 0
    assert np.array_equal(fine.points[: len(mesh.points)], mesh.points)
    assert len(np.unique(fine.points.round(9), axis=0)) == len(np.unique(fine.cells))
    assert np.bincount(fine.cells.ravel()).all()
    assert cell_volumes(fine).sum() == pytest.approx(cell_volumes(mesh).sum(), rel=1e-12)
    assert cell_volumes(fine)[fine.regions["two"]].sum() == pytest.approx(
        cell_volumes(mesh)[[1, 4]].sum(), rel=1e-12
    )
    # A hanging node would leave facets with one cell inside the mesh.
    for each in (fine, refine(fine)):
        sides = np.vstack(list(each.facet_groups.values()))
        assert as_set(sides) == as_set(boundary_facets(each, "boundary"))
        assert as_set(boundary_facets(each, "lid")) == as_set(each.facet_groups["top"])
        assert each.point_groups["well"].tolist() == [3]


def test_cells_are_as_small_as_asked_and_not_much_smaller():
    mesh, radii = disk(8, 2000.0), np.array([2.0, 2.0, 1.0, 4.0])
    fine = graded(mesh, WELLS, radii, 0.4)
    allowed = 0.4 * np.maximum(cdist(vertices(fine).mean(axis=1), WELLS), radii).min(axis=1)
    assert (longest(fine) <= allowed).all()
    assert np.median(longest(fine) / allowed) > 0.6
    assert graded(fine, WELLS, radii, 0.4) is fine


@pytest.mark.parametrize("mesh", [disk(4), box([1, 1, 1], [1, 1.3, 0.8])], ids=["2D", "3D"])
def test_shapes_do_not_degrade(mesh):
    fine = graded(mesh, np.full((1, mesh.dimension), 0.37), np.array([1e-4]), 1.0)
    assert longest(fine).min() < 1e-4
    assert worst_quality(fine) > 0.25 * worst_quality(mesh)


def test_an_interval_is_halved_towards_the_centre():
    fine = graded(box([1], [8.0]), np.zeros((1, 1)), np.ones(1), 1.0)
    assert sorted(fine.points[:, 0]) == [0, 1, 2, 4, 8]
    assert fine.points[fine.facet_groups["right"]].ravel().tolist() == [8]


def test_a_point_on_the_true_circle_stays_on_the_boundary():
    angles = np.linspace(0, 1, 50)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    fine = refine(graded(disk(8), 0.95 * circle[[20]], np.array([0.02]), 0.5))
    assert not locate(fine, circle).outside.any()
    assert locate(fine, 1.05 * circle).outside.all()


def test_rounding_does_not_decide_between_equal_edges():
    mesh, radii, shift = disk(8, 2000.0), np.full(4, 2.0), np.array([1234.5, -987.6])
    moved = graded(replace(mesh, points=mesh.points + shift), WELLS + shift, radii, 0.47)
    assert np.array_equal(moved.cells, graded(mesh, WELLS, radii, 0.47).cells)


@pytest.mark.parametrize("radius", [0.0, 1e-20, np.nan])
def test_a_size_that_cannot_be_reached_is_refused(radius):
    with pytest.raises(ModelError, match="cannot be graded down"):
        graded(disk(4), np.zeros((1, 2)), np.array([radius]), 0.5)
