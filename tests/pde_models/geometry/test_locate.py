from dataclasses import replace

import numpy as np
import pytest

from pde_models.errors import ModelError
from pde_models.geometry.grid import Grid
from pde_models.geometry.locate import evaluate, locate, locate_grid
from pde_models.geometry.mesh_data import MeshData
from pde_models.geometry.reference import element_of
from pde_models.geometry.refine import refine
from pde_models.geometry.shapes import box, disk

ANGLES = np.linspace(0, 2 * np.pi, 211)
CIRCLE = np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])


def random_points(mesh, count=400):
    """Return cells, reference points well within them, and those points in space."""
    rng, element = np.random.default_rng(0), element_of(mesh)
    cells = rng.integers(len(mesh.cells), size=count)
    reference = 0.01 + 0.95 * element.clamp(rng.random((count, mesh.dimension)))
    return cells, reference, element.push_forward(mesh.points[mesh.cells[cells]], reference)


def test_a_grid_is_located_as_its_points_are(bent):
    axes = [np.linspace(-0.1, 1.3, 9), np.linspace(1, 0, 7), np.array([0.4, 0, 0.7])]
    grid = Grid(axes[: bent.dimension])
    found, expected = locate_grid(bent, grid), locate(bent, grid.points, snap=False)
    assert 0 < found.outside.sum() < len(grid.points)
    assert np.array_equal(found.cells, expected.cells)
    assert np.array_equal(found.outside, expected.outside)
    assert found.reference == pytest.approx(expected.reference)


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-6, 0), (30, 5.4e6)])
def test_points_are_found_in_any_units(bent, scale, offset):
    mesh = replace(bent, points=scale * bent.points + offset)
    cells, reference, points = random_points(mesh)
    where = locate(mesh, points)
    assert np.array_equal(where.cells, cells)
    assert where.reference == pytest.approx(reference, abs=1e-8)
    assert not where.distance.any() and not where.outside.any()


def test_a_node_belongs_to_its_first_cell_and_has_its_value(bent):
    where = locate(bent, bent.points)
    first = [(bent.cells == node).any(axis=1).argmax() for node in range(len(bent.points))]
    assert where.cells.tolist() == first
    values = np.random.default_rng(0).random((len(bent.points), 2, 3))
    assert evaluate(bent, values, "node", where) == pytest.approx(values, abs=1e-9)
    assert evaluate(bent, np.arange(len(bent.cells)), "cell", where).tolist() == first


@pytest.mark.parametrize("simplices", [True, False])
def test_points_are_found_in_graded_and_stretched_cells(simplices):
    mesh = box([5, 40], [1, 1], simplices)
    mesh = replace(mesh, points=mesh.points ** [1, 4] @ [[0.8, 0.6], [-0.6, 0.8]])
    cells, _, points = random_points(mesh)
    assert np.array_equal(locate(mesh, points).cells, cells)


@pytest.mark.parametrize("simplices", [True, False])
@pytest.mark.parametrize("dimension", [2, 3])
def test_a_point_off_a_straight_wall_is_outside(dimension, simplices):
    mesh = box([2] * dimension, [1] * dimension, simplices)
    points = np.random.default_rng(0).choice([-3, -0.002, 0.1, 0.45, 0.8, 1.01], (300, dimension))
    nearest, where = points.clip(0, 1), locate(mesh, points)
    assert np.array_equal(where.outside, (points != nearest).any(axis=1))
    assert where.distance == pytest.approx(np.linalg.norm(points - nearest, axis=1))
    assert evaluate(mesh, mesh.points, "node", where) == pytest.approx(nearest)


def test_a_point_in_the_bounding_box_but_not_in_the_cell_is_outside():
    mesh = MeshData(np.array([[0.0, 0], [1, 0], [0, 1]]), np.array([[0, 1, 2]]), "triangle")
    assert locate(mesh, [[0.6, 0.6], [0.5, 0.5]]).outside.tolist() == [True, False]


@pytest.mark.parametrize("refinements", [0, 2])
@pytest.mark.parametrize("electrodes", [[], [(0, 0.02), (2, 0.5)]])
def test_sensors_on_a_circle_are_snapped(electrodes, refinements):
    mesh = refine(disk(8, 1, electrodes), refinements)
    where = locate(mesh, CIRCLE.round(4))
    assert where.distance.max() > 0.005 and not where.outside.any()
    assert locate(mesh, 1.03 * CIRCLE).outside.all()


@pytest.mark.parametrize("simplices", [True, False])
def test_sensors_on_a_pipe_are_snapped_but_not_those_in_its_bore_or_off_its_end(simplices):
    mesh = box([1, 6, 2], [1, np.pi, 20], simplices)

    def from_cylindrical(radius, angle, z):
        return np.column_stack(
            np.broadcast_arrays(radius * np.cos(angle), radius * np.sin(angle), z)
        )

    mesh = replace(mesh, points=from_cylindrical(*(mesh.points + np.array([1, 0, 0])).T))
    angle, z = np.random.default_rng(0).uniform(0.02, 0.98, (2, 200)) * [[np.pi], [20]]
    assert not locate(mesh, from_cylindrical(2, angle, z)).outside.any()
    for radius, height in [(2.35, z), (0.94, z), (1.5, 20.02)]:
        assert locate(mesh, from_cylindrical(radius, angle, height)).outside.all()


def test_sensors_on_a_sphere_are_snapped():
    mesh = box([4, 4, 4], [2, 2, 2])
    cube = mesh.points - 1
    lengths = np.linalg.norm(cube, axis=1, keepdims=True).clip(1e-9)
    mesh = replace(mesh, points=cube * np.abs(cube).max(axis=1, keepdims=True) / lengths)
    points = np.random.default_rng(0).normal(size=(500, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    assert not locate(mesh, points).outside.any()
    assert locate(mesh, 1.2 * points).outside.all()


def test_without_snapping_a_point_in_no_cell_is_outside():
    where = locate(disk(4), [[0.3, 0.1], [np.cos(0.2), np.sin(0.2)]], snap=False)
    assert where.outside.tolist() == [False, True]
    assert where.distance.tolist() == [0, np.inf] and where.cells[1] == 0


def test_no_points_and_bad_points():
    mesh = box([1, 1], [1, 1])
    assert evaluate(mesh, np.zeros(4), "node", locate(mesh, np.empty((0, 2)))).shape == (0,)
    with pytest.raises(ModelError, match="needs 2 coordinates"):
        locate(mesh, [[0, 0, 0]])
    with pytest.raises(ModelError, match="Point 2"):
        locate(mesh, [[0, 0], [np.nan, 0]])
