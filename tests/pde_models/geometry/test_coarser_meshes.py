"""Coarser meshes: those that a mesh was made from, and those that are built for any mesh."""

from dataclasses import replace

import numpy as np
import pytest

from pde_models.errors import ModelError
from pde_models.geometry.coarsen import coarsened
from pde_models.geometry.grading import graded
from pde_models.geometry.groups import boundary_facets, cell_volumes, named_points
from pde_models.geometry.nesting import halved_meshes
from pde_models.geometry.reference import element_of
from pde_models.geometry.refine import refine
from pde_models.geometry.shapes import box, disk
from resesop.inputs.meshes import read_mesh
from support.mesh_files import SAMPLES


def measure(mesh, group):
    """Return the length or area of a group. Quadrilaterals count as parallelograms."""
    facets = boundary_facets(mesh, group)
    edges = mesh.points[facets[:, 1 : mesh.dimension]] - mesh.points[facets[:, :1]]
    sizes = np.sqrt(np.linalg.det(edges @ edges.swapaxes(1, 2)))
    return sizes.sum() / (2 if facets.shape[1] == 3 else 1)


@pytest.mark.parametrize("simplices", [True, False])
@pytest.mark.parametrize("steps", [[5], [6, 3], [4, 5, 2]])
def test_each_halved_mesh_locates_the_cells_of_the_one_before(steps, simplices):
    grid = box(steps, [2.0] * len(steps), simplices)
    finer, count = refine(replace(grid, points=grid.points - 7)), 0
    for coarse in halved_meshes(finer):
        centres, own = finer.points[finer.cells].mean(axis=1), np.arange(len(finer.cells))
        cells, reference = coarse.locate(centres, own.copy)
        element, finer, count = element_of(coarse.mesh), coarse.mesh, count + 1
        assert element.contains(reference, 1e-12).all()
        found = element.push_forward(finer.points[finer.cells[cells]], reference)
        np.testing.assert_allclose(found, centres)
    assert count >= 4 and finer.box_steps == (1,) * len(steps)


def test_a_graded_box_or_a_disk_has_no_halved_mesh():
    fine_corner = graded(box([8, 8], [1, 1]), np.zeros((1, 2)), np.array([0.01]), 0.35)
    assert not [*halved_meshes(fine_corner), *halved_meshes(disk(8))]


@pytest.mark.parametrize(
    ("name", "times"), [("plate_with_hole.msh", 2), ("two_layers.msh", 2), ("quarter_pipe.inp", 2)]
)
def test_a_coarsened_mesh_keeps_its_shape_and_its_groups(name, times):
    mesh = refine(read_mesh(SAMPLES / name), times)
    mesh = replace(mesh, points=mesh.points + 5e6, point_groups={"well": mesh.cells[7, :1]})
    coarse = coarsened(mesh, 2.5)
    assert len(coarse.points) < len(mesh.points) / 4
    volumes, expected = cell_volumes(coarse), cell_volumes(mesh)
    assert volumes.sum() == pytest.approx(expected.sum(), rel=0.01)
    for region, cells in mesh.regions.items():
        assert volumes[coarse.regions[region]].sum() == pytest.approx(expected[cells].sum(), 0.1)
    for group in "boundary", *(set(mesh.facet_groups) - {"interface"}):  # which is inside
        assert measure(coarse, group) == pytest.approx(measure(mesh, group), rel=0.1), group
    assert (named_points(coarse, "well") == named_points(mesh, "well")).all()


def test_a_coarsened_mesh_keeps_its_grading():
    mesh = refine(graded(box([8, 8], [1, 1]), np.full((1, 2), 0.5), np.array([0.005]), 0.35), 2)
    coarse = coarsened(mesh, 4)
    shares = [np.mean(np.hypot(*(each.points - 0.5).T) < 0.05) for each in (coarse, mesh)]
    assert shares[0] == pytest.approx(shares[1], rel=0.3)


def test_a_line_cannot_be_coarsened():
    with pytest.raises(ModelError, match="2D or 3D"):
        coarsened(box([50], [1]), 2)
