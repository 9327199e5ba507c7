"""The dense part of Lanczos's method: which fields to try next, and when to stop."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from pde_models.geometry.mesh_data import Floats
from resesop.uncertainty.likelihood import PriorChoice, PriorRange, ProjectedData, choose_sizes
from resesop.uncertainty.matern import Matern

# Combinations of readings are added this many at a time.
BLOCK = 32
# The search ends once the signal's variance in the newest block is below this share of the noise's.
LEAST_SIGNAL = 0.1


class LanczosSearch:
    """Keeps each length at its first guess. `choice` has the deviations and σ as fitted so far."""

    def __init__(self, ranges: list[PriorRange], noise: float) -> None:
        self._ranges = ranges
        priors = [Matern(each.deviation or each.broad, each.first_length) for each in ranges]
        self.choice = PriorChoice(priors, noise, [np.empty((0, 0))] * len(priors))

    def first_fields(self) -> list[Floats]:
        generator = np.random.default_rng(0)
        pairs = zip(self.choice.priors, self._ranges, strict=True)
        return [prior.draw(allowed.knots, BLOCK, generator).T for prior, allowed in pairs]

    def next_fields(self, data: ProjectedData) -> list[Floats]:
        """Return C times the newest rows, or an empty list if their signal is negligible."""
        newest = slice(len(self.choice.signals[0]), None)
        fields = [r[newest] @ c for r, c in zip(data.rows, self._correlations, strict=True)]
        signals = list(self._bordered(data, fields))
        self.choice = choose_sizes(self._ranges, data, replace(self.choice, signals=signals))
        signal = np.linalg.eigvalsh(self.choice.signal()[newest, newest]).max()
        if signal < LEAST_SIGNAL * self.choice.noise**2:
            return []
        return [p.deviation**2 * f for p, f in zip(self.choice.priors, fields, strict=True)]

    @cached_property
    def _correlations(self) -> list[Floats]:
        return [Matern(1.0, each.first_length).covariance(each.knots) for each in self._ranges]

    def _bordered(self, data: ProjectedData, fields: list[Floats]) -> Iterator[Floats]:
        """Yield each unknown's JCJᵀ, extended by the rows and columns of the newest block."""
        for before, rows, new in zip(self.choice.signals, data.rows, fields, strict=True):
            border = new @ rows.T
            yield np.vstack([np.hstack([before, border[:, : len(before)].T]), border])
