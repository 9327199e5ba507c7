"""Models that belong to one kind of experiment."""
