"""Projections against a quadratic programme that shares no code with them."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from resesop.solver import Stripe, WeightedSpace, project
from resesop.solver.methods.resesop import two_direction_step
from resesop.solver.projections import onto_all_combinations
from solver.operators import vector

SIZE = 7
seeds = st.integers(0, 2**32 - 1)


def nearest_by_enumeration(weights, x, normals, lower, upper):
    """Solve the equations of every choice of active bounds, and keep the best feasible point."""
    rows, best = normals * weights, None
    for choice in product((None, lower, upper), repeat=len(normals)):
        active = [j for j, side in enumerate(choice) if side is not None]
        levels = np.array([choice[j][j] for j in active])
        if np.isinf(levels).any():
            continue
        scaled = rows[active] / np.sqrt(weights)
        move = np.linalg.lstsq(scaled, levels - rows[active] @ x)[0]
        reached = rows @ (x + move / np.sqrt(weights))
        feasible = (reached >= lower - 1e-9).all() and (reached <= upper + 1e-9).all()
        if feasible and (best is None or move @ move < best @ best):
            best = move
    return x + best / np.sqrt(weights)


@given(
    seeds, st.lists(st.sampled_from(["plane", "below", "above", "stripe"]), min_size=1, max_size=4)
)
def test_sets_of_every_kind(seed, kinds):
    generator = np.random.default_rng(seed)
    weights = generator.uniform(0.1, 10, SIZE)
    x, common = generator.standard_normal((2, SIZE))
    normals = generator.standard_normal((len(kinds), SIZE)) + 2 * generator.standard_normal(SIZE)
    kinds, middle = np.array(kinds), normals * weights @ common
    widths = generator.uniform(0, 3, (2, len(kinds))) * (kinds != "plane")
    lower = np.where(kinds == "below", -np.inf, middle - widths[0])
    upper = np.where(kinds == "above", np.inf, middle + widths[1])
    scales = 10.0 ** generator.integers(-6, 7, len(kinds))
    stripes = [
        Stripe(vector(scale * normal), scale * low, scale * high)
        for normal, low, high, scale in zip(normals, lower, upper, scales, strict=True)
    ]
    found = project(WeightedSpace(vector(weights)), vector(x), stripes).array
    assert found == pytest.approx(
        nearest_by_enumeration(weights, x, normals, lower, upper), abs=1e-7
    )


@given(seeds)
def test_two_half_spaces(seed):
    generator = np.random.default_rng(seed)
    weights, normals = generator.uniform(0.1, 10, SIZE), generator.standard_normal((2, SIZE))
    x, upper = generator.standard_normal(SIZE), 5 * generator.standard_normal(2)
    halves = [Stripe(vector(n), upper=level) for n, level in zip(normals, upper, strict=True)]
    expected = nearest_by_enumeration(weights, x, normals, np.full(2, -np.inf), upper)
    assert project(WeightedSpace(vector(weights)), vector(x), halves).array == pytest.approx(
        expected
    )


@given(seeds)
def test_the_closed_form_is_the_projection_onto_both_stripes(seed):
    generator = np.random.default_rng(seed)
    normals = generator.standard_normal((2, SIZE)) + generator.standard_normal(SIZE)
    a, b, c, d = generator.uniform(0, 2, 4)
    lower, upper = np.array([-a, -c - d]), np.array([b, -c])
    t = two_direction_step(normals @ normals.T, lower, upper)
    expected = nearest_by_enumeration(np.ones(SIZE), np.zeros(SIZE), normals, lower, upper)
    assert -t @ normals == pytest.approx(expected, abs=1e-9)


@given(seeds, st.integers(1, 5), st.floats(0.05, 0.9))
def test_all_combinations_is_the_shortest_step_with_a_small_projected_residual(seed, count, share):
    generator = np.random.default_rng(seed)
    jacobian = generator.standard_normal((SIZE, SIZE)) + 3 * np.eye(SIZE)
    residual, weights = generator.standard_normal(SIZE), generator.standard_normal((count, SIZE))
    basis = np.linalg.qr(weights.T)[0]
    eta = share * np.linalg.norm(basis.T @ residual)
    weights = np.vstack([weights, 2 * weights[0] - weights[-1] / 3])  # a dependent pair
    normals = weights @ jacobian
    t = onto_all_combinations(normals @ normals.T, weights @ weights.T, weights @ residual, eta)

    def slack(step):
        return eta - np.linalg.norm(basis.T @ (residual + jacobian @ step))

    feasible = np.linalg.solve(jacobian, (0.5 * share - 1) * residual)
    constraints = {"type": "ineq", "fun": slack}
    other = minimize(lambda s: s @ s, feasible, constraints=constraints, tol=1e-13, method="SLSQP")
    assert slack(-t @ normals) == pytest.approx(0, abs=1e-9)
    assert -t @ normals == pytest.approx(other.x, abs=1e-4 * (1 + np.linalg.norm(other.x)))


def test_combinations_that_no_step_satisfies():
    gram, excess = np.ones((2, 2)), np.array([1.0, 3.0])
    with pytest.raises(ArithmeticError, match="do not meet"):
        onto_all_combinations(gram, np.eye(2), excess, 0.1)
    t = onto_all_combinations(gram, np.eye(2), excess, 0.1, or_nearest=True)
    assert t.sum() == pytest.approx(2, abs=0.1)


def test_parallel_stripes_that_meet_and_that_do_not():
    space, normal = WeightedSpace(vector(np.ones(2))), np.array([1.0, 0.0])
    x, first = vector(np.array([5.0, 7.0])), Stripe(vector(normal), 0, 2)
    assert project(space, x, [first, Stripe(vector(2 * normal), 1, 3)]).array == pytest.approx(
        [1.5, 7]
    )
    with pytest.raises(ArithmeticError, match="do not meet"):
        project(space, x, [first, Stripe(vector(normal), 3, 4)])
