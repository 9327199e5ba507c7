"""Recover coefficients of partial differential equations from noisy measurements."""

__version__ = "0.1.0"
