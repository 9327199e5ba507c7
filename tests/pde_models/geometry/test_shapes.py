from mpi4py import MPI

import numpy as np
import pytest

from pde_models.errors import ModelError
from pde_models.geometry.groups import boundary_facets, cell_volumes
from pde_models.geometry.shapes import box, disk


def as_set(rows):
    return {frozenset(row) for row in rows.tolist()}


@pytest.mark.parametrize("simplices", [True, False])
@pytest.mark.parametrize(
    "sides", [["left right", "bottom top"], ["left right", "front back", "bottom top"]]
)
def test_box_fills_its_size_and_names_its_sides(sides, simplices):
    size = [1.0, 2.0, 0.5][: len(sides)]
    mesh = box([2, 3, 4][: len(sides)], size, simplices)
    assert cell_volumes(mesh) == pytest.approx(np.prod(size) / len(mesh.cells))
    for axis, names in enumerate(sides):
        for name, position in zip(names.split(), (0, size[axis]), strict=True):
            assert (mesh.points[boundary_facets(mesh, name), axis] == position).all()
    named = np.vstack(list(mesh.facet_groups.values()))
    assert as_set(named) == as_set(boundary_facets(mesh, "boundary"))


def test_box_has_the_cells_of_dolfinx():
    from dolfinx.mesh import create_unit_cube

    from pde_models.fem.compatibility import cell_nodes

    theirs = create_unit_cube(MPI.COMM_SELF, 2, 3, 2)
    assert as_set(box([2, 3, 2], [1, 1, 1]).cells) == as_set(
        theirs.geometry.input_global_indices[cell_nodes(theirs)]
    )


def angles(mesh):
    corners = (mesh.points @ [1, 1j])[mesh.cells]
    return np.abs(
        np.angle((np.roll(corners, 1, 1) - corners) / (np.roll(corners, -1, 1) - corners), True)
    )


@pytest.mark.parametrize("cells", [3, 30])
@pytest.mark.parametrize(
    "electrodes",
    [
        [],
        [(np.pi / 2 + k * np.pi / 16, np.pi / 32) for k in range(32)],
        [(-k * np.pi / 4, 0.7) for k in range(8)],
        [(0, 1e-4), (1, 1), (2, 1)],  # a tiny one, and two that touch
    ],
)
def test_disk_is_well_shaped_and_resolves_its_electrodes(cells, electrodes):
    mesh = disk(cells, 0.1, electrodes)
    assert angles(mesh).min() > 18 and angles(mesh).max() < 125
    assert cell_volumes(mesh).sum() == pytest.approx(np.pi * 0.01, rel=1 / cells**2)
    assert np.bincount(mesh.cells.ravel(), minlength=len(mesh.points)).all()
    rim = boundary_facets(mesh, "boundary")
    assert np.linalg.norm(mesh.points[rim], axis=2) == pytest.approx(0.1)
    # The cells cover the inscribed polygon, without gaps or overlaps.
    polygon_area = np.abs(np.linalg.det(mesh.points[rim])).sum() / 2
    assert cell_volumes(mesh).sum() == pytest.approx(polygon_area, rel=1e-10)
    for number, (centre, width) in enumerate(electrodes, start=1):
        facets = boundary_facets(mesh, f"electrode{number}")
        assert len(facets) >= 2 and as_set(facets) <= as_set(rim)
        around = np.angle(mesh.points[facets] @ [1, 1j] * np.exp(-1j * centre))
        assert [around.min(), around.max()] == pytest.approx([-width / 2, width / 2])
        assert np.ptp(around, axis=1).sum() == pytest.approx(width)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: disk(8, 1, [(0.1, 0.4), (3, 0.1), (-0.1, 0.2)]), "Electrodes 3 and 1 overlap"),
        (lambda: disk(8, 1, [(0, 0)]), "Electrode 1"),
        (lambda: disk(8, np.nan), "positive"),
        (lambda: box([2, 0], [1, 1]), "positive"),
        (lambda: box([2, 2], [1, 1, 1]), "as many lengths"),
    ],
)
def test_impossible_shapes_are_refused(make, message):
    with pytest.raises(ModelError, match=message):
        make()
