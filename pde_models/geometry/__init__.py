"""Meshes as plain arrays on one process: NumPy, SciPy and Basix, without MPI or DOLFINx."""
