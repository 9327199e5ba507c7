"""Follow an iteration on a coarse level: whether it stalls, and what error it will leave."""

import logging
import math

from resesop.solver.levels import CoarseLevel
from resesop.solver.problem import Iterate

logger = logging.getLogger(__name__)

# It has stalled if this many iterations leave more than this share of the excess residual.
STALL_WINDOW = 8
STALL_SHARE = 0.9


def excess(iterate: Iterate, noise: float) -> float:
    """Return the norm of the part of the residual that is not noise, taken to be orthogonal."""
    return math.sqrt(max(iterate.residual_norm**2 - noise**2, 0.0))


class CoarseProgress:
    """`noise` is the norm of the noise in the level's data. Methods are collective."""

    def __init__(self, level: CoarseLevel, first: Iterate, noise: float) -> None:
        self._level, self._noise = level, noise
        self._least = [excess(first, noise)]  # after each iteration
        self._halved = first.point.x, self._least[0]  # where the excess last fell by half
        self._slope = math.inf

    @property
    def count(self) -> int:
        """The number of iterations so far."""
        return len(self._least) - 1

    def add(self, iterate: Iterate, goal: float) -> None:
        """Take the next iterate, and log it."""
        x, now = iterate.point.x, excess(iterate, self._noise)
        self._least.append(min(now, self._least[-1]))
        earlier_x, earlier = self._halved
        if now < earlier / 2:
            self._slope = self._level.distance(x, earlier_x) ** 2 / (earlier - now)
            self._halved = x, now
        logger.info(
            "   coarse %4d  residual %.4e  goal %.4e  on %s unknowns",
            *(self.count, iterate.residual_norm, goal, f"{x.size:,}"),
            extra={"progress": None},
        )

    def has_stalled(self) -> bool:
        window = self._least[-STALL_WINDOW - 1 :]
        return len(window) > STALL_WINDOW and window[-1] > STALL_SHARE * window[0]

    def error_at(self, residual: float) -> float:
        """Extrapolate the error of x to this excess residual, from the last halving of that.

        Projections lower the squared error by the squared distance that they move x, and the
        squared error is taken to be in proportion to the excess residual.
        """
        return math.sqrt(self._slope * residual)
