"""Known values from tables and rasters. Each interpolates, and refuses what its file lacks."""
