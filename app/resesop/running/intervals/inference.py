"""The posterior of a job's fields, with priors that are chosen from the data."""

import logging
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from pde_models.fem.collective import from_root, on_root
from pde_models.geometry.mesh_data import Floats
from resesop.data.measurements import Evaluation
from resesop.running.intervals.combinations import Combinations
from resesop.running.intervals.derivative import Derivative, KnotDerivative
from resesop.running.intervals.priors import families_of
from resesop.running.job import Job
from resesop.solver.spaces import norm
from resesop.uncertainty.likelihood import (
    Choice,
    Family,
    Linearized,
    choose_lengths,
    choose_sizes,
    posterior_of,
)
from resesop.uncertainty.matern import Matern
from resesop.uncertainty.posterior import Posterior

logger = logging.getLogger(__name__)

# Combinations of readings are added this many at a time, up to the most.
BLOCK = 32
MOST_COMBINATIONS = 1024
# They suffice once the signal's variance in the newest is below this share of the noise's.
LEAST_SIGNAL = 0.1
# The noise is at least this share of the readings, since solvers are no more accurate.
LEAST_NOISE = 1e-9


@dataclass(frozen=True)
class Inference:
    """A posterior, with what the summary says of it.

    Attributes:
        features: For each unknown, the number of independent features that the data resolve.
        noise: The norm of the noise that it assumes, in the units of δ.
        is_complete: Whether it uses all combinations of readings that say anything.
    """

    posterior: Posterior
    features: list[float]
    noise: float
    is_complete: bool = True


def infer(
    job: Job, derivative: Derivative, at: Evaluation, defect: PETSc.Vec, pause: Callable[[], None]
) -> Inference:
    """Return the posterior on every rank. `pause` is called between the steps. Collective."""
    comm, space, at_knots = job.comm, job.model.observations, KnotDerivative(derivative)
    unit, count = _norm_of_unit_noise(job)
    noise = math.hypot(job.noise or norm(space, at.residual), norm(space, defect))
    noise = max(noise, LEAST_NOISE * norm(space, job.problem.data)) / unit or 1.0
    families = families_of(job.case, at_knots, noise)
    combinations, residual = Combinations(at_knots), derivative.whitened(at.residual)
    squares = comm.allreduce(space.weights @ at.residual.array_r**2)

    def linearized() -> Linearized:
        inside = combinations.of(residual)
        data = combinations.of(derivative.response) - inside
        rest = max(squares - inside @ inside, 0.0)
        return Linearized(combinations.rows, data, rest, max(count - len(data), 0), noise)

    search = on_root(comm, partial(_Search, families, noise))
    fields = comm.bcast(search and search.first_fields())
    while fields and len(combinations) < MOST_COMBINATIONS and combinations.add(fields):
        pause()
        data = linearized()
        fields = from_root(comm, partial(search.next_fields, data) if search else list)
    if not len(combinations):
        raise ArithmeticError("the readings do not depend on the unknowns")
    known_error = job.measurements.model_error
    shift = combinations.of(derivative.whitened(defect if known_error is None else known_error))

    def conclude() -> Inference:
        assert search is not None
        choice = choose_lengths(families, data, search.choice)
        posterior, features = posterior_of(families, data, choice, shift)
        is_complete = not fields or len(combinations) < min(MOST_COMBINATIONS, count)
        return Inference(
            posterior, features, unit * choice.noise, is_complete or not data.rest_count
        )

    return from_root(comm, conclude)


class _Search:
    """Steers Lanczos's method on rank 0, under priors of the first lengths and fitted sizes."""

    def __init__(self, families: list[Family], noise: float) -> None:
        self._families = families
        priors = [Matern(each.deviation or each.broad, each.first_length) for each in families]
        self._correlations = [
            Matern(1.0, each.first_length).covariance(each.knots) for each in families
        ]
        self.choice = Choice(priors, noise, [np.empty((0, 0))] * len(priors))

    def first_fields(self) -> list[Floats]:
        generator = np.random.default_rng(0)
        pairs = zip(self.choice.priors, self._families, strict=True)
        return [prior.draw(family.knots, BLOCK, generator).T for prior, family in pairs]

    def next_fields(self, data: Linearized) -> list[Floats]:
        """Return C times the newest rows, or nothing if those say too little."""
        newest = slice(len(self.choice.signals[0]), None)
        fields = [r[newest] @ c for r, c in zip(data.rows, self._correlations, strict=True)]
        signals = list(self._bordered(data, fields))
        self.choice = choose_sizes(self._families, data, replace(self.choice, signals=signals))
        signal = np.linalg.eigvalsh(self.choice.signal()[newest, newest]).max()
        if signal < LEAST_SIGNAL * self.choice.noise**2:
            return []
        return [p.deviation**2 * f for p, f in zip(self.choice.priors, fields, strict=True)]

    def _bordered(self, data: Linearized, fields: list[Floats]) -> Iterator[Floats]:
        for before, rows, new in zip(self.choice.signals, data.rows, fields, strict=True):
            border = new @ rows.T
            yield np.vstack([np.hstack([before, border[:, : len(before)].T]), border])


def _norm_of_unit_noise(job: Job) -> tuple[float, int]:
    """Return the norm in Y of noise whose whitened readings have variance 1, and their number."""
    space, comm = job.model.observations, job.comm
    used = space.weights > 0
    count = comm.allreduce(int(used.sum()), MPI.SUM)
    independent = job.measurements.noise.count or count - space.fitted
    drawn = on_root(comm, lambda: np.random.default_rng(0).choice([-1.0, 1.0], space.total))
    signs = space.layout.scatter(drawn) * used / np.sqrt(np.where(used, space.weights, 1))
    return norm(space, space.vector(signs)) * math.sqrt(independent / count), independent
