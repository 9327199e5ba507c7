import pytest

import resesop
from resesop.errors import InputError
from support.phantoms import (
    changed,
    diffusion,
    error,
    reaction,
    solve_with_range,
    source,
    two_unknowns,
    values,
)

NORMS = [{"norm": "L2"}, {"norm": "H1"}, {"norm": "H2"}, {"norm": "TV"}, {"norm": "Lp", "p": 1.3}]


def solves(solution):
    return solution.history[-1]["pde_solves"]


@pytest.mark.parametrize("norm", NORMS, ids=lambda norm: norm["norm"])
@pytest.mark.parametrize(("method", "most"), [("accelerated", 45), ("resesop", 130)])
def test_bounds_that_the_start_and_the_truth_touch_hold_at_every_point(norm, method, most):
    case = changed(reaction(lower=1, upper=11, **norm), solver={"method": method})
    solution, least, largest = solve_with_range(case)
    assert (least, largest) == (1, 11)
    assert solution.stop_reason == "discrepancy"
    assert solves(solution) <= most


@pytest.mark.parametrize(
    "keys",
    [{"norm": "H1"}, {"space": "cell"}, {"transform": "inclusions", "weight": "1 + x"}],
    ids=str,
)
def test_a_transform_does_not_round_past_a_bound(keys):
    solution, least, largest = solve_with_range(diffusion(lower=0.9999, upper=3.1, **keys))
    assert 0.9999 <= least < 0.9999 + 1e-12
    assert 3.1 - 1e-12 < largest <= 3.1
    assert solution.stop_reason == "discrepancy"


def test_a_model_whose_linearization_cannot_fit_within_the_bounds_still_converges():
    solution, least, largest = solve_with_range(diffusion(transform="inclusions", lower=1, upper=3))
    assert least >= 1
    assert largest <= 3
    assert solution.stop_reason == "discrepancy"


def test_each_unknown_has_its_own_bounds_and_norm():
    solution, least, largest = solve_with_range(two_unknowns())
    assert least[0] == 1
    assert 2.99 < largest[0] <= 3
    assert largest[1] == 1.5
    assert solution.stop_reason == "discrepancy"


@pytest.mark.parametrize("norm", ["L2", "H1", "TV"])
def test_a_truth_beyond_the_bounds_ends_soon_with_a_hint_and_a_reduced_error(norm):
    solution, least, largest = solve_with_range(reaction(lower=1, upper=8, norm=norm))
    assert least == 1
    assert 7.9 < largest <= 8
    assert not solution.converged
    assert "bounds" in solution.message
    assert solves(solution) < 120
    assert solution.history[solution.iteration]["relative_error"] < 0.55


def test_a_start_that_the_data_only_push_against_its_bound_stays():
    solution, least, largest = solve_with_range(reaction(upper=1))
    assert (least, largest) == (1, 1)
    assert solution.stop_reason == "stagnated"


def test_bounds_that_are_never_reached_change_nothing():
    free = values(diffusion(norm="H1"))
    assert values(diffusion(norm="H1", lower=0.01, upper=100)) == pytest.approx(free, rel=1e-6)


def test_true_bounds_lower_the_error():
    assert error(source(lower=0, upper=1)) < 0.7 * error(source())


@pytest.mark.parametrize(
    ("case", "words"),
    [
        (reaction(lower=2), "outside its bounds"),
        (reaction(weight="x - 0.5"), "must be positive"),
        (reaction(norm="TV", space="cell"), 'space = "node"'),
        (changed(reaction(lower=0), solver={"method": "lbfgs"}), "takes no bounds.*accelerated"),
    ],
)
def test_contradictory_or_unsupported_settings_are_refused(case, words):
    with pytest.raises(InputError, match=words):
        resesop.run(case)
