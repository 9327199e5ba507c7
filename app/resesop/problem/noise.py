"""The noise level: as the user states it, and as the data show it."""

import numpy as np

from pde_models.geometry.mesh_data import Floats
from resesop.case.data import Data


def stated_sigma(section: Data, values: Floats) -> Floats | None:
    """Return each reading's standard deviation by data.sigma and data.relative_sigma, if given."""
    if section.sigma is None and section.relative_sigma is None:
        return None
    return np.hypot(section.sigma or 0.0, (section.relative_sigma or 0.0) * values)
