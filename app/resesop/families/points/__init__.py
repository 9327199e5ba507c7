"""Readings of the state at points."""
