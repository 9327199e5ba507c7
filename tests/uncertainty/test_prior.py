"""The Matérn prior and its knots, against their formulas."""

import numpy as np
import pytest
from scipy import spatial, special

from resesop.uncertainty.knots import MOST_KNOTS, choose_knots, interpolation
from resesop.uncertainty.matern import Matern, correlation


def test_the_tabulated_correlation_is_the_bessel_function():
    distances = np.geomspace(1e-12, 1e3, 100_001)
    assert correlation(distances) == pytest.approx(distances * special.k1(distances), abs=2e-10)
    assert correlation(np.zeros(1)) == 1


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_draws_have_the_covariance_at_short_and_long_distances(dimension):
    prior, generator = Matern(2.0, 30.0), np.random.default_rng(1)
    points = 5e6 + np.outer([0, 0.1, 3, 30, 100], np.ones(dimension))
    draws = np.hstack([prior.draw(points, 100, generator) for _ in range(100)])
    covariance = prior.covariance(points)
    assert draws.var(axis=1) == pytest.approx(4, rel=0.1)
    assert (draws[1:] - draws[0]).var(axis=1) == pytest.approx(8 - 2 * covariance[0, 1:], rel=0.1)


def test_knots_follow_the_grading_and_interpolate_a_smooth_field():
    axis = np.linspace(0, 1, 120)
    plain = np.column_stack([each.ravel() for each in np.meshgrid(axis + 0.1, axis + 0.1)])
    points = plain**2
    knots = choose_knots(points, np.sqrt(plain.prod(axis=1)) / 60)
    assert len(knots) == MOST_KNOTS and np.mean(knots.max(axis=1) < 0.36) > 0.2

    def field(x):
        return np.sin(3 * x[:, 0]) + x[:, 1] ** 2

    assert interpolation(knots, points) @ field(knots) == pytest.approx(field(points), abs=0.02)


def test_points_that_coincide_make_one_knot():
    points = np.tile(np.random.default_rng(0).random((50, 2)), (2, 1))
    knots = choose_knots(points, np.full(100, 0.1))
    assert len(knots) == 50 and spatial.distance.pdist(knots).min() > 0
    assert interpolation(knots, points) @ knots == pytest.approx(points)
