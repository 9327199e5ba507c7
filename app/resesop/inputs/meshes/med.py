"""The MED format of Salome and Code_Aster. meshio fails on a family that is in no group."""

from pathlib import Path

import h5py
import numpy as np
from numpy.typing import NDArray

from pde_models.geometry.mesh_data import Indices
from resesop.inputs.meshes.contents import (
    Contents,
    UnusableMesh,
    make_block,
    periodic_sides,
    unsupported,
)
from resesop.inputs.meshes.hdf5 import read_dataset
from resesop.inputs.meshes.node_order import MED

# The dimension and count of nodes of each kind of cell.
_TYPES = {
    **{"PO1": (0, 1), "SE2": (1, 2), "SE3": (1, 3)},
    **{"TR3": (2, 3), "TR6": (2, 6), "QU4": (2, 4), "QU8": (2, 8), "QU9": (2, 9)},
    **{"TE4": (3, 4), "T10": (3, 10), "HE8": (3, 8), "H20": (3, 20), "H27": (3, 27)},
}
_NAME_LENGTH = 80  # bytes of a group's name
_CURVED_AXES = {1: "cylindrical", 2: "spherical"}  # by the attribute REP of a mesh


def read_med(path: Path) -> Contents:
    with h5py.File(path, "r") as file:
        names = list(file["ENS_MAA"])
        if len(names) != 1:
            raise UnusableMesh(f"holds {len(names)} meshes ({', '.join(names)}). Export only one.")
        mesh = file["ENS_MAA"][names[0]]
        if axes := _CURVED_AXES.get(int(mesh.attrs.get("REP", 0))):
            raise UnusableMesh(f"has {axes} coordinates. Export it with Cartesian ones.")
        steps = [mesh] if "NOE" in mesh else [mesh[key] for key in sorted(mesh)]
        step = steps[0]
        families = step.get("FAS") or file.get(f"FAS/{names[0]}", {})
        contents = Contents(_columns(step["NOE/COO"], mesh.attrs["ESP"]), [])
        contents.node_groups = _groups(step["NOE"], _families(families.get("NOEUD", {})))
        if len(steps) > 1:
            contents.warnings.append(
                f"holds the mesh at {len(steps)} steps, and the first is used. Export only one."
            )
        if len(file.get(f"EQS/{names[0]}", ())) or len(step.get("EQS", ())):
            contents.warnings.append(periodic_sides("its equivalences"))
        cell_families = _families(families.get("ELEME", {}))
        for kind, cells in step.get("MAI", {}).items():
            if kind in _TYPES:
                dimension, width = _TYPES[kind]
                labels = read_dataset(cells["NUM"]) if "NUM" in cells else None
                block = make_block(dimension, _columns(cells["NOD"], width) - 1, MED, labels)
                block.groups = _groups(cells, cell_families)
                contents.blocks.append(block)
            else:
                raise unsupported(f"cells of MED's type {kind}")
    return contents


def _columns(dataset: h5py.Dataset, width: int) -> NDArray:
    return read_dataset(dataset).reshape(width, -1).T


def _families(folder: h5py.Group) -> dict[str, list[int]]:
    """Return the numbers of the families that make up each group."""
    members: dict[str, list[int]] = {}
    for family in folder.values():
        names = read_dataset(family["GRO/NOM"]).tobytes() if "GRO" in family else b""
        for start in range(0, len(names), _NAME_LENGTH):
            name = names[start : start + _NAME_LENGTH].split(b"\0")[0].decode(errors="replace")
            members.setdefault(name.strip(), []).append(int(family.attrs["NUM"]))
    return members


def _groups(entities: h5py.Group, families: dict[str, list[int]]) -> dict[str, Indices]:
    if "FAM" not in entities:
        return {}
    entity_families = read_dataset(entities["FAM"])
    return {
        name: np.flatnonzero(np.isin(entity_families, numbers))
        for name, numbers in families.items()
    }
