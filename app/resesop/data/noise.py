"""The noise as a case or its data file states it. Each family has its own ways to estimate it."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pde_models.geometry.mesh_data import Floats, Mask
from resesop.case.sections import Data
from resesop.data.measurements import NoiseLevel
from resesop.errors import InputError
from resesop.inputs.memory_tables import TableSource

logger = logging.getLogger(__name__)

# A stated δ gets a warning if the estimate is above this multiple of it.
TOO_LOW = 1.5
# A stated δ gets a warning if it is above this multiple of the estimate.
TOO_HIGH = 3.0
# If the estimate is above this multiple of a stated δ, the run stops by the estimate instead.
FAR_TOO_LOW = 3.0


@dataclass(frozen=True)
class Estimate:
    """The noise level as estimated from the data."""

    source: str
    level: float  # as a multiple of the `sigma` that was given to the estimator
    freedom: float  # the estimate's degrees of freedom

    @property
    def upper_level(self) -> float:
        """The level plus one standard error: too low a δ does more harm than too high a one."""
        return self.level * (1 + 1 / math.sqrt(2 * self.freedom))


def is_stated(section: Data, file_sigma: Floats | None) -> bool:
    """Return whether the case or the file gives sigma or δ."""
    given = file_sigma, section.sigma, section.relative_sigma, section.delta
    return any(each is not None for each in given)


def stated_sigma(
    section: Data,
    path: TableSource,
    values: Floats,
    file_sigma: Floats | None,
    name_of: Callable[[int], str],
) -> Floats | None:
    """Return each reading's standard deviation, from [data] or else from its file.

    `name_of` names a reading of the file at `path`, in a message.
    """
    if section.sigma is None and section.relative_sigma is None:
        return file_sigma
    if file_sigma is not None:
        key = "sigma" if section.sigma else "relative_sigma"
        logger.warning("%s: its column sigma is not used, as data.%s is set.", path, key)
    sigma: Floats = np.hypot(section.sigma or 0.0, (section.relative_sigma or 0.0) * values)
    if exact := np.flatnonzero(sigma == 0).tolist():
        raise InputError(
            f"{path}, {name_of(exact[0])}: data.relative_sigma would make a reading of 0 exact. "
            "Give data.sigma as well."
        )
    return sigma


def stated_level(section: Data, sigma: Floats | None, kept: Mask, fitted: int = 0) -> NoiseLevel:
    """Return data.delta, or else the norm of the kept readings' noise after division by sigma.

    Each of the `fitted` nuisance values removes one degree of freedom.
    """
    if section.delta is not None:
        return NoiseLevel(section.delta, "given")
    count = int(kept.sum()) - fitted
    return NoiseLevel() if sigma is None else NoiseLevel(math.sqrt(count), "sigma", count=count)


def with_estimate(stated: NoiseLevel, estimate: Estimate, unit: float) -> NoiseLevel:
    """Use the estimate where δ is unknown, and check δ against it otherwise.

    `unit` is the norm of the noise if the estimate's level is 1.
    """
    level, upper = unit * estimate.level, unit * estimate.upper_level
    if stated.delta is None:
        logger.info("From the data's %s, delta is about %.3g.", estimate.source, upper)
        return NoiseLevel(upper, estimate.source, from_scatter=True)
    _warn_if_inconsistent(stated.delta, level, estimate.source)
    return replace(stated, floor=upper) if level > FAR_TOO_LOW * stated.delta else stated


def _warn_if_inconsistent(delta: float, estimate: float, source: str) -> None:
    if estimate > TOO_LOW * delta:
        ratio, side, advice = estimate / delta, "low", "Raise"
    elif delta > TOO_HIGH * estimate:
        ratio, side, advice = delta / estimate, "high", "Unless it allows for model error, lower"
    else:
        return
    logger.warning(
        "Delta is %.3g, but the data's %s put the noise at %.3g: delta looks %.2g times too %s. "
        "%s sigma or data.delta, or leave them out.",
        *(delta, source, estimate, ratio, side, advice),
    )
