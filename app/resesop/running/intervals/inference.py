"""The posterior of a job's fields, with priors that are chosen from the data."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from petsc4py import PETSc

from pde_models.fem.collective import from_root, on_root
from pde_models.geometry.mesh_data import Floats
from pde_models.parameters.space import Parameters
from resesop.data.measurements import Evaluation
from resesop.running.intervals.combinations import Combinations
from resesop.running.intervals.derivative import KnotDerivative, cheapest_derivative
from resesop.running.intervals.priors import prior_ranges
from resesop.running.intervals.values import bounds_of, moments_of, prolonged
from resesop.running.job import Job
from resesop.solver.spaces import norm
from resesop.uncertainty.likelihood import ProjectedData, choose_lengths, posterior_of
from resesop.uncertainty.posterior import Posterior
from resesop.uncertainty.search import LanczosSearch

# The most combinations of readings that are used.
MOST_COMBINATIONS = 1024
# The noise is at least this share of the readings, since solvers are no more accurate.
LEAST_NOISE = 1e-9


@dataclass(frozen=True)
class Inference:
    """A posterior, with what the summary says of it.

    Attributes:
        moments: `Posterior.at` for this rank's parameters of each unknown.
        features: For each unknown, the number of independent features that the data resolve.
        noise: The norm of the noise that it assumes, in the units of δ.
        noise_factor: The ratio of `noise` to the least noise that it could assume.
        linearization_error: The norm of F minus its linearization, at the posterior's mean.
        is_complete: Whether it uses every combination of readings with a signal above the noise.
        has_prior: False for constants that were fitted by least squares.
    """

    posterior: Posterior
    moments: list[Floats]
    features: list[float]
    noise: float
    noise_factor: float = 1.0
    linearization_error: float | None = None
    is_complete: bool = True
    has_prior: bool = True


def infer(job: Job, at: Evaluation, defect: PETSc.Vec, pause: Callable[[], None]) -> Inference:
    """Return the posterior on every rank. `pause` is called between the steps. Collective."""
    comm, space, derivative = job.comm, job.model.observations, cheapest_derivative(job, at.x)
    unit, count = _norm_of_unit_noise(job)
    least = math.hypot(job.noise or norm(space, at.residual), norm(space, defect))
    least = max(least, LEAST_NOISE * norm(space, job.problem.data)) / unit or 1.0
    at_knots = KnotDerivative(derivative)
    ranges, combinations = prior_ranges(job.case, at_knots, least), Combinations(at_knots)
    residual = derivative.whitened(at.residual)
    squares = comm.allreduce(space.weights @ np.square(at.residual.array_r))

    search = LanczosSearch(ranges, least)  # Only rank 0 uses it.
    fields = from_root(comm, search.first_fields)
    while fields and len(combinations) < MOST_COMBINATIONS and combinations.add(fields):
        pause()
        inside = combinations.of(residual)
        data = ProjectedData(
            rows=combinations.rows,
            data=combinations.of(derivative.response) - inside,
            rest=max(squares - inside @ inside, 0.0),
            rest_count=max(count - len(inside), 0),
            least_noise=least,
        )
        fields = from_root(comm, partial(search.next_fields, data))
    if not len(combinations):
        raise ArithmeticError("the readings do not depend on the unknowns")
    is_complete = not fields or len(combinations) < MOST_COMBINATIONS or not data.rest_count
    known_error = job.measurements.model_error
    shift = combinations.of(derivative.whitened(defect if known_error is None else known_error))

    def conclude() -> tuple[Posterior, list[float], float]:
        choice = choose_lengths(ranges, data, search.choice)
        return *posterior_of(ranges, data, choice, shift), choice.noise

    posterior, features, noise = from_root(comm, conclude)
    pause()
    moments = moments_of(derivative.model.parameters, posterior)
    error = derivative.error_at(_mean(derivative.model.parameters, moments)) / math.sqrt(count)
    if derivative.level:
        moments = prolonged(moments, derivative.level, job.model.parameters, posterior)
    return Inference(
        posterior, moments, features, unit * noise, noise / least, unit * error, is_complete
    )


def _mean(parameters: Parameters, moments: list[Floats]) -> PETSc.Vec:
    pairs = zip(parameters.metrics, moments, strict=True)
    return parameters.join((m.unknown.start + each[0]).clip(*bounds_of(m)) for m, each in pairs)


def _norm_of_unit_noise(job: Job) -> tuple[float, int]:
    """Return the norm in Y of noise whose whitened readings have variance 1, and their number."""
    space, comm = job.model.observations, job.comm
    used = space.weights > 0
    count = comm.allreduce(int(used.sum()))
    independent = job.measurements.noise.count or count - space.fitted
    drawn = on_root(comm, lambda: np.random.default_rng(0).choice([-1.0, 1.0], space.total))
    signs = space.layout.scatter(drawn) * used / np.sqrt(np.where(used, space.weights, 1))
    return norm(space, space.vector(signs)) * math.sqrt(independent / count), independent
