"""Warn of a least-squares fit that misses the data, or does not determine the constants."""

import logging
from collections.abc import Iterator

import numpy as np
import scipy

from pde_models.geometry.mesh_data import Floats
from resesop.running.checks.constants import names_of
from resesop.running.checks.linear_fit import LinearFit
from resesop.running.job import Job
from resesop.solver.jacobian import entries

logger = logging.getLogger(__name__)

# If the noise is unknown, a misfit above this share of the readings gets a warning.
POOR_FIT = 0.25
# A constant takes part in a combination if its weight there is above this.
LEAST_WEIGHT = 0.05
# A constant is at a bound within this share of its size.
AT_BOUND = 1e-6

_CHECK_MODEL = "Check the equation, the boundary conditions and the units, or seek a field."


def warn_of_fit(job: Job, fit: LinearFit) -> None:
    """Log the warnings that apply. Collective."""
    names = names_of(job.model.parameters)
    for text in *_of_misfit(job, fit), *_of_weak(fit, names), *_of_bounds(job, fit, names):
        logger.warning("%s", text)


def _of_misfit(job: Job, fit: LinearFit) -> Iterator[str]:
    delta, readings = job.problem.delta, fit.readings
    if delta and fit.beyond_chance:
        ratio, from_sigma = fit.misfit / delta, job.measurements.noise.source == "sigma"
        what = f"chi2 = {ratio**2:.3g}" if from_sigma else f"A residual of {ratio:.3g} times delta"
        yield (
            f"{what} is too high to be chance: the noise is larger than assumed, or the model does "
            f"not describe the data. The standard errors are scaled to the misfit. {_CHECK_MODEL}"
        )
    elif not delta and fit.misfit > POOR_FIT * readings > 0:
        yield f"The best fit misses the readings by {fit.misfit / readings:.0%}. {_CHECK_MODEL}"
    if not fit.has_errors:
        yield "So few readings are fitted exactly, and give no standard errors. Give data.sigma."


def _of_weak(fit: LinearFit, names: list[str]) -> Iterator[str]:
    """A combination is weak if its standard error is more than the constants' own size."""
    strong = fit.jacobian.directions[:, fit.jacobian.strengths > fit.deviation]
    projection = np.eye(len(names)) - strong @ strong.T
    linked = abs(projection) > LEAST_WEIGHT**2
    group_of = scipy.sparse.csgraph.connected_components(linked, directed=False)[1]
    for group in np.unique(group_of[linked.diagonal()]):
        members = np.flatnonzero((group_of == group) & linked.diagonal())
        block, involved = projection[np.ix_(members, members)], [names[n] for n in members]
        what, one = f"'{involved[-1]}'", "it"
        if len(members) > 1:
            what = f"{', '.join(map(repr, involved[:-1]))} and {what} separately"
            one = "one of them"
            if round(block.trace()) == 1:
                what += f": {_combination(involved, block[block.diagonal().argmax()])} is left open"
        yield (
            f"The data do not determine {what}. Add other readings or experiments, or give {one} "
            "as a known coefficient."
        )


def _combination(names: list[str], direction: Floats) -> str:
    """Write relative changes as a product of powers, such as `T * S^-0.5`."""
    powers = [f"{power:.2g}" for power in direction / direction[abs(direction).argmax()]]
    factors = zip(names, powers, strict=True)
    return " * ".join(name if power == "1" else f"{name}^{power}" for name, power in factors)


def _of_bounds(job: Job, fit: LinearFit, names: list[str]) -> Iterator[str]:
    x = entries(fit.x)
    for side, bound in zip(("lower", "upper"), job.problem.bounds(), strict=True):
        for n in np.flatnonzero(abs(x - entries(bound)) <= AT_BOUND * fit.jacobian.sizes):
            yield (
                f"'{names[n]}' ends at unknown.{side}, so the data ask for a value beyond it. Move "
                "that bound, or check the model."
            )
