"""The mesh that a case describes."""

from collections.abc import Callable
from dataclasses import replace

from pde_models.geometry.mesh_data import MeshData
from pde_models.geometry.refine import refine
from pde_models.geometry.shapes import box, disk
from resesop.case.sections import Mesh
from resesop.inputs.meshes import read_facets, read_mesh
from resesop.problem.mesh_groups import with_groups


def make_mesh(
    section: Mesh,
    make_disk: Callable[[int, float], MeshData] = disk,
    grade: Callable[[MeshData], MeshData] | None = None,
) -> MeshData:
    """Read or build the whole mesh, and refine it.

    Args:
        section: The case's [mesh].
        make_disk: Gets a disk's cells and size.
        grade: Gets the mesh with all its groups, before the uniform refinement.
    """
    if section.data:
        mesh = section.data.content
    else:
        mesh = read_mesh(section.file) if section.file else _shape(section, make_disk)
    if section.facets:
        mesh = read_facets(section.facets, mesh)
    mesh = with_groups(mesh, section.groups)
    return refine(grade(mesh) if grade else mesh, section.refinements)


def _shape(section: Mesh, make_disk: Callable[[int, float], MeshData]) -> MeshData:
    cells, size, dimension = section.cells, section.size or 1.0, section.dimension
    assert cells and dimension
    if section.shape == "disk":
        assert not isinstance(cells, list) and not isinstance(size, list)
        mesh = make_disk(cells, size)
    else:
        mesh = box(
            cells if isinstance(cells, list) else [cells] * dimension,
            size if isinstance(size, list) else [size] * dimension,
            section.simplices,
        )
    return replace(mesh, points=mesh.points + section.origin) if section.origin else mesh
