"""Implicit Euler and BDF2. A step of either solves (u − u_old)/dt = G(u, t) at its end.

BDF2 differs only in its dt, and in that u_old is extrapolated from two earlier states.
"""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from pde_models.forward.time_grid import LENGTH_TOLERANCE, nearest
from pde_models.geometry.mesh_data import Floats, Indices


class Scheme:
    """The steps through these times, of order 1 or 2. A steady problem has one time.

    No step uses a state from before the start or one of the `jumps`, since the rate of change jumps
    there. So the step that follows is of first order.

    Attributes:
        dt: The dt of each step. Step k ends at `times[k]`, so the first entry is not used.
    """

    def __init__(self, times: Floats, order: int = 1, jumps: ArrayLike = ()) -> None:
        self.times = times
        self.order = order
        self._lengths = np.diff(times, prepend=times[0])
        # u_old = uₖ₋₁ + β (uₖ₋₁ − uⱼ)
        self._beta, self._j = np.zeros(len(times)), np.zeros(len(times), np.int64)
        ratios = np.zeros(len(times))
        if order == 2:
            restarts = np.append(0, nearest(times, jumps))
            previous = np.arange(len(times) - 1)
            earliest = restarts[np.searchsorted(restarts, previous, side="right") - 1]
            # Where the steps double, a state two steps back keeps dt as in the steps that follow.
            one_step_back = nearest(times, times[:-1] - self._lengths[1:])
            self._j[1:] = np.maximum(np.minimum(one_step_back, previous - 1), earliest)
            back = times[:-1] - times[self._j[1:]]
            ratios[1:] = self._lengths[1:] / np.where(back > 0, back, np.inf)
            self._beta = ratios**2 / (1 + 2 * ratios)
        self.dt: Floats = self._lengths * (1 + ratios) / (1 + 2 * ratios)

    def earlier(self, step: int) -> list[tuple[int, float]]:
        """Return the steps whose states make up u_old, each with its weight."""
        beta = float(self._beta[step])
        return [(step - 1, 1 + beta), (int(self._j[step]), -beta)] if beta else [(step - 1, 1.0)]

    def old(self, states: Floats, step: int) -> Floats:
        """Return u_old, given a state for each time."""
        last: Floats = states[step - 1]
        return last + beta * (last - states[self._j[step]]) if (beta := self._beta[step]) else last

    @cached_property
    def first_alike(self) -> Indices:
        """For each step, the first that has the same dt."""
        order = np.argsort(self.dt, kind="stable")
        longer = np.diff(self.dt[order], prepend=-1) > LENGTH_TOLERANCE * self.dt[order]
        firsts = np.minimum.reduceat(order, np.flatnonzero(longer))
        return firsts[np.cumsum(longer) - 1][np.argsort(order)]

    @property
    def distinct_lengths(self) -> int:
        """The number of different values of dt, each of which needs its own matrix."""
        return len(set(self.first_alike[1:]))

    @cached_property
    def from_means(self) -> sparse.csr_array:
        """The matrix from a load's mean over each step to the loads that keep its total.

        These are the scheme's difference quotients of the load's integral over time.
        """
        steps = np.arange(1, len(self.times))
        counts = np.where(self._beta[1:] > 0, steps - self._j[1:], 1)
        rows = np.repeat(steps, counts)
        columns = rows - (np.arange(len(rows)) - np.repeat(np.cumsum(counts) - counts, counts))
        signs = np.where(columns == rows, 1.0, -self._beta[rows])
        entries = signs * self._lengths[columns] / self.dt[rows]
        return sparse.csr_array((entries, (rows - 1, columns - 1)), (len(steps), len(steps)))
