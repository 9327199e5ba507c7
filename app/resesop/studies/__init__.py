"""Sweeps over the keys of a case, with their table, rates and report."""
