"""Many cases in one job, each on a group of ranks and into a folder of its own."""
