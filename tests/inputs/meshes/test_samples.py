"""Meshes that other programs wrote."""

import numpy as np
import pytest

from pde_models.geometry.groups import boundary_facets, cell_volumes, facet_cells, region_cells
from pde_models.geometry.locate import locate
from pde_models.geometry.reference import element
from resesop.inputs.meshes import read_mesh
from support import shared
from support.mesh_files import SAMPLES


@pytest.mark.parametrize(
    ("name", "volume", "group", "facets"),
    [
        ("KIT4_mesh_coarse.msh", pytest.approx(np.pi, rel=1e-3), "Elektrode1", 11),
        ("abaqus_tet.inp", pytest.approx(2 / 3), "boundary", 22),
        ("annulus.msh", pytest.approx(0.24 * np.pi, rel=0.03), "exter", 15),
        ("beams.msh", pytest.approx(0.12), "fixed", 8),
        ("circle_in_square_small.mesh", pytest.approx(1), "boundary", 68),
        ("cooks_tri_mesh.xdmf", pytest.approx(1440), "boundary", 32),
        ("mixedtriquad.msh", pytest.approx(np.pi / 8, rel=0.02), "2", 22),
        ("quadratic_tri.msh", pytest.approx(np.pi / 4, rel=1e-4), "boundary", 23),
        ("square_binary.msh", pytest.approx(1), "4", 1),
        ("t1.med", pytest.approx(0.03), "G_1D_2", 40),
    ],
)
def test_meshes_from_other_projects(name, volume, group, facets):
    mesh = read_mesh(shared(f"data/meshes/{name}"))
    assert cell_volumes(mesh).sum() == volume
    assert len(boundary_facets(mesh, group)) == facets


def test_sample_with_a_curved_hole():
    mesh = read_mesh(SAMPLES / "plate_with_hole.msh")
    assert cell_volumes(mesh).sum() == pytest.approx(2 - np.pi * 0.2**2, rel=1e-4)
    rim = mesh.points[boundary_facets(mesh, "hole")].reshape(-1, 2) - [0.6, 0.5]
    assert np.linalg.norm(rim, axis=1) == pytest.approx(0.2)
    assert locate(mesh, [[0.6, 0.5], [0.6, 0.69], [0.6, 0.7]]).outside.tolist() == [
        True,
        True,
        False,
    ]


def test_sample_whose_overlapping_groups_repeat_its_cells():
    mesh = read_mesh(SAMPLES / "two_layers.msh")
    volumes = cell_volumes(mesh)
    assert volumes.sum() == pytest.approx(1)
    for name, volume in {"clay": 0.4, "2": 0.6, "soil": 1}.items():
        assert volumes[region_cells(mesh, name)].sum() == pytest.approx(volume)
    assert facet_cells(mesh, boundary_facets(mesh, "interface"))[2].all()


@pytest.mark.parametrize("suffix", ["inp", "med"])
def test_sample_of_curved_hexahedra(suffix):
    mesh = read_mesh(SAMPLES / f"quarter_pipe.{suffix}")
    assert cell_volumes(mesh).sum() == pytest.approx(3 * np.pi / 4, rel=1e-4)
    radii = np.linalg.norm(mesh.points[:, :2], axis=1)
    assert radii[boundary_facets(mesh, "inner")] == pytest.approx(1)
    quadratic = element("hexahedron", 2)
    cylindrical = np.column_stack([radii, np.angle(mesh.points @ [1, 1j, 0]), mesh.points[:, 2]])
    straight = quadratic.linear.basis(quadratic.nodes) @ cylindrical[mesh.cells[:, :8]]
    # Gmsh leaves inner edges straight. A node in the wrong place would be off by 0.19 or more.
    assert straight == pytest.approx(cylindrical[mesh.cells], abs=0.05)
