"""The choice of linear solver, and PETSc options that override it."""

import pytest

import resesop


def run(shape="square", cells=8, initial=1.0, **model):
    case = {
        "mesh": {"shape": shape, "cells": cells},
        "model": {"type": "reaction", **model},
        "unknown": {"initial": initial},
        "experiment": {"dirichlet": {"boundary": "1 + x"}},
        "synthetic": {"truth": f"{initial} + x * y", "noise": 1e-4, "refine": 0},
    }
    result = resesop.run(case)
    assert result.summary["converged"]
    return result


@pytest.mark.parametrize(
    ("settings", "chosen"),
    [
        ({}, "cholesky (petsc)"),
        ({"initial": -30.0}, "cholesky (mumps)"),  # indefinite, so it needs pivoting
        ({"shape": "cube", "cells": 4}, "cholesky (mumps)"),
        ({"shape": "cube", "cells": 18}, "cg + mg"),
        ({"shape": "cube", "cells": 18, "initial": -45.0}, "cholesky (mumps)"),
    ],
)
def test_the_solver_suits_the_matrix(settings, chosen):
    assert run(**settings).summary["linear_solver"] == chosen


@pytest.mark.parametrize(
    ("options", "chosen"),
    [
        ({"pc_type": "lu"}, "lu (mumps)"),
        ({"pc_type": "jacobi", "ksp_type": "minres"}, "minres + jacobi"),
    ],
)
def test_options_override_the_choice_and_not_the_answer(options, chosen):
    result = run(petsc=options)
    assert result.summary["linear_solver"] == chosen
    assert result.fields["c"].values == pytest.approx(run().fields["c"].values, abs=0.05)


def test_options_that_petsc_cannot_use_are_refused():
    with pytest.raises(resesop.InputError, match=r"PETSc cannot use the options .*nonsense"):
        run(petsc={"pc_type": "nonsense"})
    with pytest.raises(resesop.InputError, match="PETSc ignores the option 'pc_tpye'"):
        run(petsc={"pc_tpye": "lu"})
