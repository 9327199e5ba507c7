"""The choice of linear solver, which needs no matrix."""

import pytest

from pde_models.linear.choice import SolverChoice


def named(choice):
    options = choice.options()
    return options["ksp_type"], options["pc_type"], options.get("pc_factor_mat_solver_type")


@pytest.mark.parametrize(
    ("choice", "expected"),
    [
        (SolverChoice(10**4, 2, 1), ("preonly", "cholesky", None)),
        (SolverChoice(10**4, 2, 2), ("preonly", "cholesky", "mumps")),
        (SolverChoice(10**6, 2, 1), ("preonly", "cholesky", "mumps")),
        (SolverChoice(10**4, 2, 1, needs_pivoting=True), ("preonly", "cholesky", "mumps")),
        (SolverChoice(10**4, 2, 1, symmetric=False), ("preonly", "lu", "mumps")),
        (SolverChoice(10**7, 2, 1), ("cg", "gamg", None)),
        (SolverChoice(10**4, 3, 1), ("cg", "gamg", None)),
        (SolverChoice(10**4, 3, 1, symmetric=False), ("gmres", "gamg", None)),
        (SolverChoice(10**4, 3, 1, right_sides=16), ("preonly", "cholesky", "mumps")),
        (SolverChoice(10**4, 3, 1, overrides={"pc_type": "lu"}), ("preonly", "lu", "mumps")),
        (SolverChoice(10**4, 2, 1, overrides={"pc_type": "jacobi"}), ("cg", "jacobi", None)),
    ],
)
def test_the_solver_follows_from_size_symmetry_and_options(choice, expected):
    assert named(choice) == expected


def test_a_factorization_follows_failed_multigrid_unless_a_large_system_was_solved_before():
    small, large = SolverChoice(10**4, 3, 1), SolverChoice(10**6, 3, 1)
    assert small.after_failure(has_solved_before=True).direct
    assert large.after_failure(has_solved_before=False).direct
    assert large.after_failure(has_solved_before=True) is None
    assert small.after_failure(False).after_failure(False) is None
    assert SolverChoice(10**4, 3, 1, overrides={"pc_type": "gamg"}).after_failure(False) is None
