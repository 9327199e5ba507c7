"""What Wald and Schuster prove, on operators small enough to check every iterate."""

import numpy as np
import pytest

from resesop import InputError
from solver.operators import Blur

# bend, ctc, delta, settings
ALGORITHMS = {
    "linear, exact": (0, 0, 0, {"directions": 3}),
    "linear, noisy, differences": (0, 0, 1e-3, {"directions": 2, "differences": 2}),
    "linear, two directions": (0, 0, 1e-3, {}),
    "nonlinear, exact": (0.02, 0.15, 0, {"directions": 4}),
    "nonlinear, one direction": (0.02, 0.15, 1e-2, {"directions": 1}),
    "nonlinear, five directions": (0.02, 0.15, 1e-3, {"directions": 5}),
    "nonlinear, two directions": (0.02, 0.15, 1e-3, {}),
}


@pytest.mark.parametrize("name", ALGORITHMS)
def test_the_solution_lies_in_every_stripe_and_the_error_falls_by_the_descent(name):
    bend, ctc, delta, settings = ALGORITHMS[name]
    model = Blur(bend)
    solution, iterates = model.solve(delta, method="resesop", ctc=ctc, tolerance=1e-4, **settings)
    assert solution.stop_reason == ("discrepancy" if delta else "tolerance")
    for x in iterates:
        residual = model.forward(x) - model.data(delta)
        size = model.y_norm(residual)
        offset = model.x_weights * model.adjoint(x, residual) @ (model.truth - x) + size**2
        assert abs(offset) <= size * (delta + ctc * (size + delta)) + 1e-12
    descents = np.array([row["descent"] for row in solution.history[1:]])
    assert (descents > 0).all()
    assert (-np.diff(model.errors(iterates) ** 2) >= descents * (1 - 1e-6)).all()


def test_the_history_holds_the_papers_gamma_and_descent():
    model, ctc, delta = Blur(0.02), 0.15, 1e-3
    solution, iterates = model.solve(delta, method="resesop", ctc=ctc)

    def stripe(x):
        residual = model.forward(x) - model.data(delta)
        size, u = model.y_norm(residual), model.adjoint(x, residual)
        return u, model.x_weights * u @ x - size**2, size * (delta + ctc * (size + delta))

    for n in range(1, len(iterates) - 1):
        (u, alpha, xi), (before, old_alpha, old_xi) = stripe(iterates[n]), stripe(iterates[n - 1])
        first_leg = (model.x_weights * u @ iterates[n] - alpha - xi) / model.x_norm(u)
        between = iterates[n] - first_leg * u / model.x_norm(u)
        violation = max(abs(model.x_weights * before @ between - old_alpha) - old_xi, 0)
        cosine = model.x_weights * u @ before / model.x_norm(u) / model.x_norm(before)
        gamma, row = np.sqrt(1 - cosine**2), solution.history[n + 1]
        second_leg = violation / (gamma * model.x_norm(before))
        assert row["gamma"] == pytest.approx(gamma)
        assert row["descent"] == pytest.approx(first_leg**2 + second_leg**2, rel=1e-5)
        assert row["second_projection"] == (violation > 0)
        assert row["step"] == pytest.approx(model.x_norm(iterates[n + 1] - iterates[n]))
    assert any(row["second_projection"] for row in solution.history)


@pytest.mark.parametrize("method", ["resesop", "accelerated"])
def test_the_cone_bound_is_a_lower_bound_and_zero_for_a_linear_operator(method):
    model = Blur(0.1)
    solution, iterates = model.solve(1e-3, method=method, max_iterations=12)
    for row, x, following in zip(solution.history[1:], iterates, iterates[1:], strict=False):
        change = model.forward(following) - model.forward(x)
        ratio = model.y_norm(change - model.jacobian(x) @ (following - x)) / model.y_norm(change)
        assert 0 < row["cone_bound"] <= ratio * (1 + 1e-6)
    linear, _ = Blur().solve(1e-3, method=method)
    assert max(row["cone_bound"] for row in linear.history[1:]) < 1e-7


@pytest.mark.parametrize("method", ["resesop", "accelerated", "newton-cg", "lbfgs", "landweber"])
def test_the_first_residual_below_tau_delta_stops_and_the_error_falls_with_delta(method):
    model, errors = Blur(0.02), []
    for delta in (1e-1, 2e-2, 4e-3):
        solution, iterates = model.solve(delta, method=method)
        *before, last = (row["residual"] for row in solution.history)
        assert solution.stop_reason == "discrepancy"
        assert min(before) > 1.1 * delta >= last
        errors.append(model.errors(iterates)[-1])
    assert errors[2] < 0.6 * errors[1] < 0.36 * errors[0]


def test_gradient_and_last_difference_give_craigs_method():
    model = Blur()
    # Rounding parts the two by 1e-13 after six steps, and by ten times more with each further one.
    settings = {"directions": 1, "differences": 1, "ctc": 0, "max_iterations": 6}
    _, iterates = model.solve(0, method="resesop", **settings)
    x, residual = iterates[0], model.data(0)
    search = model.adjoint(x, residual)
    for iterate in iterates[1:]:
        length = (model.y_norm(residual) / model.x_norm(search)) ** 2
        x, following = x + length * search, residual - length * model.forward(search)
        gain = (model.y_norm(following) / model.y_norm(residual)) ** 2
        residual, search = following, model.adjoint(x, following) + gain * search
        assert iterate == pytest.approx(x, abs=1e-9)
    assert len(iterates) == 7


@pytest.mark.parametrize("inner_steps", [0, 1, 6])
def test_each_accelerated_step_lowers_the_error_of_a_linear_problem(inner_steps):
    model = Blur()
    solution, iterates = model.solve(1e-4, inner_steps=inner_steps)
    assert solution.stop_reason == "discrepancy"
    assert (np.diff(model.errors(iterates)) < 0).all()


def test_a_low_tau_is_refused_with_the_least_value():
    with pytest.raises(InputError, match=r"above .* = 1\.5\b"):
        Blur().solve(1e-2, ctc=0.2, tau=1.5)
    solution, _ = Blur().solve(1e-2, method="resesop", ctc=0.2)
    assert solution.stop_reason == "discrepancy"
