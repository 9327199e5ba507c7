"""The mean of a formula over each step of time, by adaptive quadrature."""

from functools import reduce

from mpi4py import MPI

import numpy as np
from scipy import sparse

from pde_models.fem.collective import from_root
from pde_models.fem.domain import Domain
from pde_models.fem.profiles import Formula, Range, Times
from pde_models.fem.quadrature import TOLERANCE, Doubts, Integrand, Quadrature
from pde_models.geometry.mesh_data import Floats, Indices
from pde_models.geometry.reference import element

# The tolerance for a function of time alone, which is cheap to integrate.
HISTORY_TOLERANCE = 1e-7
# The degree of the quadrature.
DEGREE = 5


class StepMeans:
    """Takes what each step sees of a formula. Methods are collective.

    Args:
        domain: The mesh.
        times: The start and the end of each step, or one time for a steady problem.
        from_means: The matrix from the formula's mean over each step to what each step takes.
            Without one, a step takes the value at its end.
    """

    def __init__(self, domain: Domain, times: Floats, from_means: sparse.csr_array | None) -> None:
        self._domain = domain
        self._times = times
        self._from_means = from_means
        self.ends = times[1:] if len(times) > 1 else times
        self.lengths = np.diff(times) if len(times) > 1 else np.ones(1)

    def of_history(self, history: float | Formula) -> tuple[Floats, Doubts]:
        """Return a number for each step, given a function of time alone."""
        if not isinstance(history, Formula):
            return np.full(len(self.ends), history), Doubts()
        integrand = self._integrand(history)
        steps, times, weights, doubts = self._rule(integrand, HISTORY_TOLERANCE, history.knots)
        return np.bincount(steps, weights * integrand.at(times[:, None])), doubts

    def of_product(self, shape: Formula, history: float | Formula) -> tuple[list[Formula], Doubts]:
        """Return a function of space for each step, given a shape that changes with time.

        The times at which it is taken follow the history, and the shape's bounds over the whole
        mesh. These show pulses and switches, but not motion.
        """
        factor = self._integrand(history)
        box = self._domain.on_whole_mesh(
            lambda mesh: (mesh.points.min(axis=0)[None], mesh.points.max(axis=0)[None])
        )

        def height(starts: Floats, ends: Floats) -> Floats:
            assert shape.bounds is not None
            lower, upper = shape.bounds(box, (starts[:, 0], ends[:, 0]))
            sizes = np.abs(lower) + np.abs(upper)
            return np.where(np.isfinite(sizes), sizes, 1.0)

        def bounds(spans: Range) -> Range:
            assert factor.bounds is not None
            heights = height(*spans), *(height(each, each) for each in spans)
            corners = [each * other for each in heights for other in factor.bounds(spans)]
            return reduce(np.fmin, corners), reduce(np.fmax, corners)

        outline = Integrand(lambda times: height(times, times) * factor.at(times), bounds)
        steps, times, weights, doubts = self._rule(outline, TOLERANCE)
        weights, order = weights * factor.at(times[:, None]), np.argsort(steps, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(steps[order])) + 1)
        return [_weighted_sum(shape, times[each], weights[each]) for each in groups], doubts

    def _integrand(self, history: float | Formula) -> Integrand:
        if not isinstance(history, Formula):
            return Integrand(lambda _: np.array([history]), lambda _: (np.array([history]),) * 2)
        origin, bounds = np.zeros((1, self._domain.dimension)), history.bounds
        assert bounds is not None
        return Integrand(
            lambda times: history.at(origin, times[:, 0]),
            lambda spans: bounds((origin, origin), (spans[0][:, 0], spans[1][:, 0])),
        )

    def _rule(
        self, integrand: Integrand, tolerance: float, knots: Floats | None = None
    ) -> tuple[Indices, Floats, Floats, Doubts]:
        """Return the steps, times and weights of the points for what each step takes."""
        if self._from_means is None:
            return np.arange(len(self.ends)), self.ends, np.ones(len(self.ends)), Doubts()
        # Rank 0 alone chooses them, so that rounding cannot make the ranks differ.
        steps, times, weights, doubts = from_root(
            self._domain.comm, lambda: self._means(integrand, tolerance, knots)
        )
        means = sparse.csr_array((weights, (steps, np.arange(len(times)))))
        rule = (self._from_means @ means).tocoo()
        return rule.row.astype(np.int64), times[rule.col], rule.data, doubts

    def _means(
        self, integrand: Integrand, tolerance: float, knots: Floats | None
    ) -> tuple[Indices, Floats, Floats, Doubts]:
        spans = np.column_stack([self._times[:-1], self.ends])[..., None]
        if knots is None:
            steps, times, weights, error = _adaptive_rule(integrand, spans, tolerance)
        else:
            steps, times, weights, error = *_rule_of_series(self._times, knots), 0.0
        values = integrand.at(times[:, None])
        by_middles = self.lengths * integrand.at(spans.mean(axis=1))
        missed = np.abs(np.bincount(steps, weights * values) - by_middles).sum()
        size = float(weights @ np.abs(values)) or 1.0
        return steps, times, weights / self.lengths[steps], Doubts(error / size, missed / size)


def _adaptive_rule(
    integrand: Integrand, spans: Floats, tolerance: float
) -> tuple[Indices, Floats, Floats, float]:
    quadrature = Quadrature(MPI.COMM_SELF, integrand, tolerance)
    rules = quadrature.rules(element("interval"), spans, 1, DEGREE)
    steps = np.concatenate([np.repeat(rule.owners, rule.weights.shape[1]) for rule in rules])
    times = np.concatenate([rule.points.ravel() for rule in rules])
    weights = np.concatenate([rule.weights.ravel() for rule in rules])
    return steps, times, weights, quadrature.error


def _rule_of_series(times: Floats, knots: Floats) -> tuple[Indices, Floats, Floats]:
    """Return the midpoint rule between all times and knots, which is exact for a series."""
    edges = np.union1d(times, knots.clip(times[0], times[-1]))
    steps = np.searchsorted(times, edges[:-1], side="right") - 1
    return steps, (edges[:-1] + edges[1:]) / 2, np.diff(edges)


def _weighted_sum(formula: Formula, times: Floats, weights: Floats) -> Formula:
    """Return the weighted sum of a formula's values at these times."""
    pairs = [(time, weight) for time, weight in zip(times, weights, strict=True) if weight]

    def at(points: Floats, _time: Times) -> Floats:
        values = (weight * formula.at(points, time) for time, weight in pairs)
        return sum(values, np.zeros(len(points)))

    def bounds(boxes: Range, _times: tuple[Times, Times]) -> Range:
        assert formula.bounds is not None
        lower = upper = np.zeros(len(boxes[0]))
        for time, weight in pairs:
            first, second = (weight * each for each in formula.bounds(boxes, (time, time)))
            lower, upper = lower + np.minimum(first, second), upper + np.maximum(first, second)
        return lower, upper

    return Formula(at, formula.continuous, bounds=bounds)
