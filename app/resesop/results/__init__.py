"""Result folders: storing, sampling, exporting and drawing them, without MPI or DOLFINx."""
