from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from pde_models.geometry.groups import boundary_facets, cell_volumes
from pde_models.geometry.mesh_data import MeshData
from pde_models.geometry.refine import refine, unrefined
from pde_models.geometry.shapes import box


def as_set(rows):
    return {frozenset(row) for row in rows.tolist()}


def test_children_fill_their_parent_and_share_their_nodes(bent):
    fine = refine(bent)
    children = cell_volumes(fine).reshape(len(bent.cells), -1)
    # Curved tetrahedra too: the parent's map is quadratic on each child.
    assert children.sum(axis=1) == pytest.approx(cell_volumes(bent), rel=1e-12)
    assert len(fine.points) == np.prod(2 * bent.degree * np.array([3, 2, 2][: bent.dimension]) + 1)
    assert np.bincount(fine.cells.ravel()).all()
    assert np.array_equal(fine.points[: len(bent.points)], bent.points)


def test_groups_are_transferred_to_the_refined_mesh(bent):
    nodes = np.unique(bent.facet_groups["top"])
    mesh = replace(bent, regions={"two": np.array([1, 4])}, node_groups={"lid": nodes})
    fine = refine(mesh, 2)
    assert cell_volumes(fine)[fine.regions["two"]].sum() == pytest.approx(
        cell_volumes(mesh)[[1, 4]].sum(), rel=1e-12
    )
    sides = np.vstack(list(fine.facet_groups.values()))
    assert as_set(sides) == as_set(boundary_facets(fine, "boundary"))
    assert fine.points[fine.facet_groups["left"], 0] == pytest.approx(0)
    assert as_set(boundary_facets(fine, "lid")) == as_set(fine.facet_groups["top"])
    first = unrefined(fine).cells
    assert np.array_equal(first, mesh.cells[:, : first.shape[1]])


def worst_quality(mesh):
    longest = np.array([pdist(corners).max() for corners in mesh.points[mesh.cells]])
    return (cell_volumes(mesh) / longest**3).min()


@pytest.mark.parametrize("seed", range(4))
def test_tetrahedra_do_not_degrade(seed):
    one = MeshData(np.random.default_rng(seed).random((4, 3)), np.arange(4)[None], "tetrahedron")
    assert worst_quality(refine(one, 4)) >= 0.999 * worst_quality(refine(one))


def test_a_refined_box_is_the_finer_box():
    def centres(mesh):
        # Rounded, so that the last bit cannot change the order.
        return sorted(mesh.points[mesh.cells].mean(axis=1).round(9).tolist())

    assert centres(refine(box([1, 1, 1], [1, 2, 4]), 2)) == centres(box([4, 4, 4], [1, 2, 4]))
