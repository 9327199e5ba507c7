"""Mesh files."""

from resesop.inputs.meshes.export import to_meshio

__all__ = ["to_meshio"]
