"""The relative error of each reading of a survey: stated, from reciprocals, or assumed."""

import logging
from dataclasses import dataclass

import numpy as np
import scipy

from pde_models.geometry.mesh_data import Floats
from resesop.case.survey import SurveyData

logger = logging.getLogger(__name__)

# Without better knowledge, the error is this share of the reading, plus these volts.
DEFAULT_SHARE = 0.03
DEFAULT_VOLTS = 100e-6
# The current, in amperes, of a reading whose file does not have it.
DEFAULT_CURRENT = 0.1
# The least number of reciprocal pairs in a bin, and the most bins.
PAIRS_IN_BIN = 10
MOST_BINS = 12
# The error model needs this many bins.
LEAST_BINS = 3
# Reciprocals share the errors of the positions and of the 2D model. This share stands for those.
SHARED_ERROR = 0.01
# A file's errors are those of stacking if a tenth of them are below this,
STACKING_ERROR = 0.0075
# and another tenth are this many times as large. A stated error model varies less.
STACKING_SPREAD = 3.0
# Errors above the first share get a warning if the second share of the readings have them.
LARGE_ERROR, LARGE_ERROR_SHARE = 0.25, 0.2


@dataclass(frozen=True)
class Errors:
    shares: Floats  # of each reading
    source: str  # as summary.json names it
    description: str

    @property
    def is_stated(self) -> bool:
        return self.source == "sigma"

    def raised(self, factor: float) -> "Errors":
        description = f"{factor:.2g} times ({self.description})"
        return Errors(factor * self.shares, self.source, description)


def survey_errors(
    section: SurveyData, resistances: Floats, differences: Floats, values: dict[str, Floats]
) -> Errors:
    """Return the errors from the best source, and say which that is.

    Args:
        section: The case's [data].
        resistances: The size of each reading.
        differences: Each one's from its reciprocal, as a share; NaN if it has none.
        values: The file's columns `current` and `error`, where it has them.
    """
    stated = section.relative_sigma is not None or section.sigma is not None
    paired, in_file = np.isfinite(differences), values.get("error")
    if stated:
        errors = _from_voltages(section, resistances, values, "sigma")
    elif paired.sum() >= LEAST_BINS * PAIRS_IN_BIN:
        errors = _from_reciprocals(resistances, differences)
    elif in_file is not None and not (flaw := _flaw_of(in_file)):
        low, high = 100 * in_file.min(), 100 * in_file.max()
        errors = Errors(in_file, "sigma", f"those of the file, {low:.3g} to {high:.3g} %")
    else:
        errors = _from_voltages(section, resistances, values, "default")
        logger.warning(
            "%s has %s, so the errors are assumed to be %s. Give data.relative_sigma and "
            "data.sigma if you know better.",
            section.source,
            f"errors that {flaw}" if in_file is not None else "no errors that could serve",
            errors.description,
        )
    if errors.source != "default":
        logger.info("The errors are %s.", errors.description)
    if (share := np.mean(errors.shares > LARGE_ERROR)) > LARGE_ERROR_SHARE:
        logger.warning(
            "%.0f %% of the readings have errors above %g %%, and say little. If the instrument "
            "reads small voltages better than that, lower data.sigma.",
            *(100 * share, 100 * LARGE_ERROR),
        )
    return errors


def _from_voltages(
    section: SurveyData, resistances: Floats, values: dict[str, Floats], source: str
) -> Errors:
    share = section.relative_sigma or DEFAULT_SHARE
    volts = DEFAULT_VOLTS if section.sigma is None else section.sigma
    currents = np.abs(values.get("current", np.zeros(len(resistances))))
    known = np.isfinite(currents) & (currents > 0)
    voltages = resistances * np.where(known, currents, DEFAULT_CURRENT)
    description = f"{100 * share:.3g} % plus {1e6 * volts:.6g} µV"
    if volts and not known.any():
        description += f" at {1000 * DEFAULT_CURRENT:g} mA"
    return Errors(share + volts / voltages, source, description)


def _from_reciprocals(resistances: Floats, differences: Floats) -> Errors:
    """Fit |ΔR| = c₀ + c₁|R| to the means of bins, which count by their relative misfit."""
    pairs = np.flatnonzero(np.isfinite(differences))
    count = min(MOST_BINS, len(pairs) // PAIRS_IN_BIN)
    bins = np.array_split(pairs[resistances[pairs].argsort()], count)
    means = np.array([differences[each].mean() for each in bins])
    design = np.array([[np.mean(1 / resistances[each]), 1] for each in bins])
    weights = 1 / (means + SHARED_ERROR)
    (ohms, share), _ = scipy.optimize.nnls(design * weights[:, None], means * weights)
    description = (
        f"{100 * share:.2g} % plus {ohms:.2g} Ω from {len(pairs):,} reciprocal pairs, and "
        f"{100 * SHARED_ERROR:g} % for what those share"
    )
    return Errors(share + ohms / resistances + SHARED_ERROR, "reciprocity", description)


def _flaw_of(errors: Floats) -> str | None:
    if not (np.isfinite(errors) & (errors > 0)).all():
        return "are 0 or missing for some readings"
    low, high = np.quantile(errors, [0.1, 0.9])
    if low < STACKING_ERROR and high > STACKING_SPREAD * low:
        return "look like those of stacking, which are too low"
    return None
