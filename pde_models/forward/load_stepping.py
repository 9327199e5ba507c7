"""Reach a distant solution in stages: R(u) = (1 − t) R(u₀), as t rises from 0 to 1.

The prescribed values move with t from those of u₀ to their own. For a body at rest at u₀, t is the
share of its loads that is applied. The first stage tries t = 1, which usually succeeds.
"""

from pde_models.errors import SolveError
from pde_models.forward.newton import Newton
from pde_models.geometry.mesh_data import Floats

# A stage that fails is tried again with this share of its increment.
RETREAT = 0.25
# After a stage that succeeds, the increment grows by this factor.
ADVANCE = 2.0
# The equation counts as having no solution if the increment of t falls below this.
SMALLEST_INCREMENT = 5e-4
# The most stages, failed ones included.
MOST_STAGES = 100
# Newton's step tolerance before the last stage, where the state only serves as the next guess.
STAGE_TOLERANCE = 1e-4


def solve_in_stages(newton: Newton, start: Floats, values: Floats) -> Floats:
    """Return the solution that has these prescribed values, or raise a SolveError. Collective."""
    state, done, increment = start, 0.0, 1.0
    first_values = start[newton.system.prescribed]
    for _ in range(MOST_STAGES):
        rest = max(0.0, 1 - done - increment)
        try:
            trial = newton.with_prescribed(state, values + rest * (first_values - values))
            if rest == 0:
                newton.solve(trial)
                return trial
            newton.solve(trial, rest * newton.residual(start), STAGE_TOLERANCE)
            state, done, increment = trial, 1 - rest, ADVANCE * increment
        except SolveError as error:
            failure, increment = error, RETREAT * (1 - rest - done)
            if increment < SMALLEST_INCREMENT:
                break
    raise SolveError(f"{failure}, and load stepping reached {int(100 * done)} % of the load")
