"""Draft a case for a user's own mesh and table."""

import os
from pathlib import Path

from resesop.cli.draft.contents import read_contents
from resesop.cli.draft.roles import assign_roles
from resesop.cli.draft.text import Draft
from resesop.inputs.meshes import read_mesh

__all__ = ["Draft", "draft_case"]


def draft_case(mesh_file: Path, data_file: Path, folder: Path) -> Draft:
    """Return the case that is to be written into `folder`."""
    mesh = read_mesh(mesh_file)
    axes = "xyz"[: mesh.dimension]
    roles = assign_roles(read_contents(data_file, axes), axes)
    return Draft(mesh, _relative(mesh_file, folder), roles, _relative(data_file, folder))


def _relative(file: Path, folder: Path) -> str:
    # Links are resolved first, as ".." leads to the parent of a link's target.
    return os.path.relpath(file.parent.resolve() / file.name, folder.resolve())
