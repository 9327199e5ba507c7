"""Readings that a form gives: weighted sums of the entries of V(u, u_old, c), at some steps."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import ufl
from dolfinx import fem
from scipy import sparse

from pde_models.fem import forms
from pde_models.forward.equation import Equation
from pde_models.forward.partials import Partials
from pde_models.geometry.mesh_data import Floats, Indices


class Summands(NamedTuple):
    """A table whose rows each add share · (weights[row] @ V) at one step to one reading."""

    reading: Indices
    step: Indices
    experiment: Indices
    row: Indices  # of the weights
    share: Floats


class Functional:
    """Each rank computes its part of every reading. Methods are collective.

    Args:
        equation: The equation whose states are read.
        form: V, which is linear in a test function of any space.
        weights: Rows of weights for this rank's entries of V.
        summands: How the readings are made of those sums. It is the same on all ranks.
    """

    def __init__(
        self, equation: Equation, form: ufl.Form, weights: sparse.sparray, summands: Summands
    ) -> None:
        form = forms.with_fixed_quadrature(form, equation.domain)
        self._equation = equation
        self._form = equation.domain.compile(form)
        self._partials = Partials(equation, form)
        self._weights = sparse.csr_array(weights)
        keys = summands.step * len(equation.experiments) + summands.experiment
        used = np.flatnonzero(summands.share)
        order = used[np.argsort(keys[used], kind="stable")]
        groups = np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)
        self._groups = [Summands._make(column[each] for column in summands) for each in groups]

    def add_value(self, states: Floats, readings: Floats) -> None:
        """Add this rank's part to the readings."""
        for _, _, group in self._loaded(states):
            entries = np.zeros(self._weights.shape[1])
            fem.assemble_vector(entries, self._form)
            self._add(group, entries, readings)

    def add_change(
        self, states: Floats, directions: Sequence[Floats], changes: Floats, readings: Floats
    ) -> None:
        """Add this rank's part of the readings' change, from those of coefficients and states."""
        for step, experiment, group in self._loaded(states):
            entries = np.zeros(self._weights.shape[1])
            self._partials.by_state.add_product(changes[step, experiment], entries)
            self._partials.add_product(directions, changes[:, experiment], step, entries)
            self._add(group, entries, readings)

    def add_transposed(
        self, states: Floats, by_reading: Floats, covectors: Sequence[list[Floats]], loads: Floats
    ) -> None:
        """Apply the transpose of `add_change`. `covectors` has those of each experiment."""
        partials, count = self._partials, self._weights.shape[0]
        for step, experiment, group in self._loaded(states):
            by_row = np.bincount(group.row, group.share * by_reading[group.reading], count)
            multiplier, own_loads = by_row @ self._weights, loads[:, experiment]
            own_loads[step] += partials.by_state.transposed_product(multiplier)
            partials.add_transposed_product(multiplier, covectors[experiment], own_loads, step)

    def _add(self, group: Summands, entries: Floats, readings: Floats) -> None:
        np.add.at(readings, group.reading, group.share * (self._weights @ entries)[group.row])

    def _loaded(self, states: Floats) -> Iterator[tuple[int, int, Summands]]:
        for group in self._groups:
            step, experiment = int(group.step[0]), int(group.experiment[0])
            self._equation.load(states, step, experiment)
            yield step, experiment, group
