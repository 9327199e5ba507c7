"""A value that a case takes from a file."""

from typing import Literal

import numpy as np

from pde_models.fem.collective import from_root
from pde_models.fem.domain import Domain
from pde_models.fem.profiles import Formula, Times
from pde_models.geometry.locate import evaluate, locate
from pde_models.geometry.mesh_data import Floats, MeshData
from resesop.case.values import FieldFile
from resesop.errors import InputError
from resesop.inputs.clock import Clock
from resesop.inputs.meshes import read_field
from resesop.results.sampling import choose_field
from resesop.results.store import load

# A stored field may be evaluated outside its own mesh by this share of the domain's extent, because
# two meshes of one curved body differ a little along its boundary.
LARGEST_GAP = 0.02


def stored_formula(source: FieldFile, domain: Domain, clock: Clock | None) -> Formula:
    """Read the file. `clock` is None where the value must not depend on time. Collective."""
    mesh, values, location = from_root(domain.comm, lambda: _read(source))

    def at(points: Floats, _time: Times) -> Floats:
        if mesh.dimension != points.shape[1]:
            raise InputError(f"{source.file} is a field in {mesh.dimension}D. Choose another.")
        where = locate(mesh, points)
        far = where.outside & (where.distance > LARGEST_GAP * domain.extent)
        if far.any():
            raise InputError(
                f"The field in {source.file} does not reach the point "
                f"{tuple(np.round(points[far][0], 9).tolist())} of the mesh. Check its units."
            )
        return evaluate(mesh, values, location, where)

    return Formula(at, continuous=location == "node")


def _read(source: FieldFile) -> tuple[MeshData, Floats, Literal["node", "cell"]]:
    if not source.file.is_dir():
        return read_field(source.file, source.name)
    result = load(source.file)
    field = choose_field(result, source.name)
    return result.mesh, field.values, field.location
