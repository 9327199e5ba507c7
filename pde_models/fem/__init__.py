"""Distributed meshes, degrees of freedom and compiled forms, on DOLFINx."""
