"""Implicit Euler and BDF2. A step of either solves (u − u_old)/dt = G(u, t) at its end.

BDF2 differs only in its dt, and in that u_old is extrapolated from two earlier states.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from pde_models.forward.time_grid import LENGTH_TOLERANCE
from pde_models.geometry.mesh_data import Floats, Indices


class Scheme:
    """The steps through these times, of order 1 or 2. A steady problem has one time.

    Attributes:
        dt: Its value in each step. Step k ends at `times[k]`, so the first entry is not used.
    """

    def __init__(self, times: Floats, order: int = 1) -> None:
        self.times = times
        self.order = order
        self._lengths = np.diff(times, prepend=times[0])
        # u_old = uₖ₋₁ + β (uₖ₋₁ − uⱼ)
        self._beta, self._j = np.zeros(len(times)), np.zeros(len(times), np.int64)
        ratios = np.zeros(len(times))
        if order == 2 and len(times) > 2:
            self._j[2:] = _about_one_step_earlier(times)
            ratios[2:] = self._lengths[2:] / (times[1:-1] - times[self._j[2:]])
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


def _about_one_step_earlier(times: Floats) -> Indices:
    """Return for each step from the second the time that lies nearest to one step before it.

    Where the steps double, that is two steps back. dt is then the same as in the steps that
    follow, which saves a factorization.
    """
    wanted = 2 * times[1:-1] - times[2:]
    nearest = np.rint(np.interp(wanted, times, np.arange(len(times)))).astype(np.int64)
    return np.minimum(nearest, np.arange(len(wanted)))
