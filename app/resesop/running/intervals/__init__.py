"""Intervals for a job's result, from its linearization. See docs/uncertainty.md."""
