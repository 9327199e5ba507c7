"""Wavenumbers kⱼ and weights wⱼ that sum 2D potentials to that of a point source:

(2/π) Σ wⱼ K₀(kⱼr) = 1/r.
"""

import numpy as np
import scipy

from pde_models.errors import ModelError
from pde_models.geometry.mesh_data import Floats

# By the greatest distance, in units of the least: the wavenumbers in those units. They minimize
# the sum of the squared relative errors at `_FITTED_DISTANCES` distances, spaced evenly in ln r.
# No error is above 5e-4. Finding them takes seconds and may fail, so they are tabulated.
_RULES = {
    128: (0.003148, 0.02597, 0.08377, 0.2152, 0.521, 1.248, 3.054),
    400: (0.001045, 0.008675, 0.02841, 0.07483, 0.1867, 0.4606, 1.137, 2.872),
    1300: (0.0003318, 0.002772, 0.009214, 0.02484, 0.06377, 0.162, 0.4112, 1.046, 2.719),
    4000: (
        *(0.0001099, 0.0009217, 0.003093, 0.008467, 0.02213),
        *(0.05731, 0.1482, 0.3831, 0.9933, 2.631),
    ),
    40_000: (
        *(1.134e-05, 9.579e-05, 0.0003271, 0.0009199, 0.002482, 0.006644),
        *(0.01776, 0.04748, 0.1269, 0.3393, 0.9095, 2.488),
    ),
}
_FITTED_DISTANCES = 200


def wavenumbers(least: float, greatest: float) -> tuple[Floats, Floats]:
    """Return the kⱼ and the wⱼ of the shortest rule that holds between these distances."""
    ratio = next((each for each in _RULES if each * least >= greatest), None)
    if ratio is None:
        raise ModelError(
            f"Two electrodes of a reading are only {least:.3g} apart, which is too close for a "
            "line of this length. Check their positions, or invert the line in parts."
        )
    k, r = np.array(_RULES[ratio]), np.geomspace(1, ratio, _FITTED_DISTANCES)[:, None]
    weights = np.linalg.lstsq(2 / np.pi * r * scipy.special.k0(k * r), np.ones(len(r)))[0]
    return k / least, weights / least
