"""Find the readings to leave out, by trial reconstructions."""

from collections.abc import Callable
from functools import partial

import numpy as np

from pde_models.fem.collective import from_root
from pde_models.forward.operator import ForwardOperator
from pde_models.geometry.mesh_data import Mask
from resesop.data.measurements import Evaluation, Measurements
from resesop.data.outliers import find_faults, warn_of_faults
from resesop.solver.iteration import solve
from resesop.solver.problem import explain_failure_at_start

# The most trial reconstructions.
TRIALS = 3
# The most iterations of one trial reconstruction.
TRIAL_ITERATIONS = 100


def screen(measurements_of: Callable[[Mask], Measurements], count: int) -> Mask:
    """Return which of `count` readings are neither outliers nor of dead channels. Collective.

    `measurements_of` gives weight to the chosen readings alone. Each trial tests all readings, so
    one that was wrongly left out can be kept again.
    """
    kept = np.ones(count, bool)
    for trial in range(TRIALS + 1):
        given = measurements_of(kept)
        operator, parameters = ForwardOperator(given.model), given.model.parameters
        given.model.reset_solvers()
        with explain_failure_at_start():
            operator.linearize(parameters.start())
        # The first trial takes no step, as a gross error would distort any reconstruction.
        limit = TRIAL_ITERATIONS if trial else 0
        solution = solve(operator, given.data, parameters.start(), None, max_iterations=limit)
        columns = given.readings(Evaluation(operator, solution.x, solution.residual))
        dead, outliers = from_root(parameters.comm, partial(find_faults, columns))
        before, kept = kept, ~(dead | outliers)
        if trial and (kept == before).all():
            break
    if parameters.comm.rank == 0:
        warn_of_faults(columns, dead, outliers, "They are left out.")
    return kept
