"""Inspect a case before it is run: what it holds, its derivatives and its discretization."""

import logging
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from pde_models.fem.collective import on_root
from pde_models.geometry.groups import describe_groups
from pde_models.geometry.mesh_data import Floats
from pde_models.linear.solver import TIGHT
from pde_models.parameters.unknowns import Unknown
from resesop.case.schema import Case
from resesop.data.measurements import Evaluation
from resesop.data.outliers import with_faults_marked
from resesop.data.simulation import true_parameters
from resesop.errors import InputError
from resesop.running.checks.assumptions import warn_of_assumptions
from resesop.running.checks.causes import warn_of_skipped
from resesop.running.checks.changes import negligible_if_harmless
from resesop.running.checks.defect import DefectEstimator
from resesop.running.checks.discretization import Grade, judge_field
from resesop.running.cone import judge_cone_constant
from resesop.running.job import Job
from resesop.running.runtime import managed
from resesop.solver.iteration import Solution
from resesop.solver.problem import explain_failure_at_start
from resesop.solver.spaces import norm
from resesop.solver.verification import adjoint_test, cone_ratio, taylor_test

logger = logging.getLogger(__name__)

# The adjoint test passes up to this relative mismatch.
LARGEST_MISMATCH = 1e-8
# The Taylor test passes from this rate.
LEAST_RATE = 1.7
# Iterations that find a point at which to estimate the cone constant and the discretization error.
TRIAL_ITERATIONS = 3
# A test point must change the readings by a share within these limits.
CHANGE_LIMITS = (1e-7, np.inf)
# The limits for a start of zero, which says nothing of the units.
CHANGE_LIMITS_FROM_ZERO = (1e-4, 0.3)
# The most sizes of step that are tried to find one.
MOST_ATTEMPTS = 40


@dataclass(frozen=True)
class DerivativeTest:
    """The tests of the derivative by one unknown."""

    name: str
    mismatch: float
    rate: float

    @property
    def passed(self) -> bool:
        return self.mismatch <= LARGEST_MISMATCH and self.rate >= LEAST_RATE

    def lines(self) -> Iterator[str]:
        mark = "ok" if self.mismatch <= LARGEST_MISMATCH else f"FAILED, above {LARGEST_MISMATCH:g}"
        yield f"adjoint test of '{self.name}': relative mismatch {self.mismatch:.1e} ({mark})"
        mark = "ok" if self.rate >= LEAST_RATE else "FAILED, should be 2"
        rate = "linear to within rounding" if self.rate == np.inf else f"rate {self.rate:.2f}"
        yield f"Taylor test of '{self.name}': {rate} ({mark})"


def check_case(case: Case, comm: MPI.Comm) -> bool:
    """Log what the case holds and how its tests end, and return whether they pass. Collective."""
    with managed(comm):
        job = Job(case, comm)
        try:
            with explain_failure_at_start("at or near the start"):
                return _check(job)
        finally:
            job.close()


def verify(job: Job) -> list[DerivativeTest]:
    """Test the derivative by each unknown, between two points around the start. Collective.

    The start itself could hide an error: it is often uniform, or zero.
    """
    model, generator = replace(job.operator, tolerance=TIGHT), np.random.default_rng(0)
    drawn = on_root(job.comm, lambda: np.random.default_rng(1).random(model.observations.total))
    shares, tests = model.observations.layout.scatter(drawn), []
    for unknown in model.parameters.unknowns:
        first, second = (_neighbour(job, unknown, generator) for _ in range(2))
        x = 0.5 * (job.problem.start + first)
        h = 0.25 * (second - x)
        # Near F'h, so that no cancellation in ⟨F'h, w⟩ magnifies rounding.
        w = model.observations.vector(shares * model.linearize(x).derivative(h).array_r)
        tests.append(
            DerivativeTest(unknown.name, adjoint_test(model, x, h, w), taylor_test(model, x, h))
        )
    return tests


def _check(job: Job) -> bool:
    iteration = job.iteration(levels=False)  # one step on a coarse level would be a whole run
    for line in _contents(job):
        logger.info(line)
    tests = verify(job)
    for test in tests:
        for line in test.lines():
            logger.info(line)
    if not all(test.passed for test in tests):
        return False
    next(iter(iteration))
    start = iteration.solution()
    for _ in islice(iteration, TRIAL_ITERATIONS):
        pass
    trial = iteration.solution()
    _show_cone_constant(job, trial.x)
    warn_of_assumptions(job, start.history[0]["residual"])
    if job.checks_discretization:
        _show_discretization(job, start, trial)
    return True


def _contents(job: Job) -> Iterator[str]:
    model, equation, measurements = job.model, job.model.equation, job.measurements
    yield from job.domain.on_whole_mesh(
        lambda mesh: [
            f"mesh: {len(mesh.cells):,} cells ({mesh.cell_type}), {len(mesh.points):,} nodes",
            *(f"  {line}" for line in describe_groups(mesh)),
        ]
    )
    steps = f", {len(equation.steps):,} time step(s)" if equation.transient else ""
    yield (
        f"state: {equation.dofs.component_count} component(s), {equation.dofs.sizes[1]:,} values"
        f"{steps}; the equation is {'linear' if equation.linear_in_state else 'nonlinear'} in it"
    )
    for unknown in model.parameters.unknowns:
        yield f"unknown '{unknown.name}': {unknown.total:,} value(s)"
    start = job.problem.start
    residual = job.operator.linearize(start).value - measurements.data
    # The report's rows are the user's readings; a model may work on fewer combinations of them.
    readings = measurements.readings(Evaluation(job.operator, start, residual))
    readings = with_faults_marked(readings) if job.case.data and readings else readings
    experiments = readings.get("experiment", np.zeros(0))
    yield (
        f"data: {len(experiments):,} reading(s) ({measurements.observed}) from "
        f"{len(np.unique(experiments)):,} experiment(s)"
    )
    delta = "unknown" if job.problem.delta is None else f"{job.problem.delta:.4g}"
    yield f"residual at the start: {norm(model.observations, residual):.4g}; noise level: {delta}"


def _neighbour(job: Job, unknown: Unknown, generator: np.random.Generator) -> PETSc.Vec:
    """Move one unknown from the start, within its bounds, by enough to show in the readings."""
    problem, parameters, space = job.problem, job.model.parameters, job.model.observations
    wave = _wave(unknown, generator)
    direction = parameters.join(
        wave if each is unknown else np.zeros(each.size) for each in parameters.unknowns
    )
    value = job.model.linearize(problem.start).value
    reading = max(norm(space, value), norm(space, problem.data)) or 1.0
    size = 0.5 * float(unknown.typical_size(unknown.start))
    least, most = CHANGE_LIMITS if size else CHANGE_LIMITS_FROM_ZERO
    size = size or 1.0
    for _ in range(MOST_ATTEMPTS):
        point = problem.start + size * direction
        point = problem.penalty.clip(point) if problem.penalty else point
        try:
            change = norm(space, job.model.linearize(point).value - value) / reading
        except ArithmeticError:
            size /= 4
            continue
        if least <= change <= most:
            return point
        size *= 10 if change < least else 0.1
    raise InputError(
        f"No change of '{unknown.name}' was found to which the readings respond. Check that the "
        "experiments have sources or boundary values, and the sensors see their effect."
    )


def _wave(unknown: Unknown, generator: np.random.Generator) -> Floats:
    """Return a smooth pattern between −1 and 1, the same on any number of ranks."""
    domain = unknown.domain
    points = (
        unknown.dofs.points - domain.on_whole_mesh(lambda mesh: mesh.points[0])
    ) / domain.extent
    phases = points @ generator.uniform(4, 9, domain.dimension) + generator.uniform(0, 2 * np.pi)
    # Its mean is positive, as most coefficients are bounded from below.
    values = 0.2 + 0.8 * np.sin(phases)
    return unknown.restrict(values) / unknown.restrict(np.ones_like(values))


def _show_discretization(job: Job, start: Solution, trial: Solution) -> None:
    """Only the trial iterate is judged, since the start may be far from the result."""
    iterates = {f"after {trial.iteration} trial iteration(s)": trial}
    if not job.measurements.fits_changes:
        iterates = {"at the start": start} | iterates
    estimator = DefectEstimator(job)
    for where, solution in iterates.items():
        defect = estimator.at(solution)
        if defect.size is not None:
            parts = ", ".join(f"{axis} {size:.3g}" for axis, size in defect.parts.items())
            logger.info("discretization error %s: %.3g (%s)", where, defect.size, parts)
    warn_of_skipped(defect)
    verdict = negligible_if_harmless(job, judge_field(job, defect, trial, job.noise), trial)
    # With no noise level, only a run can tell whether a moderate error matters.
    if verdict.grade >= (Grade.NOTABLE if job.noise else Grade.TOO_COARSE):
        logger.warning("%s", verdict.explain(job))


def _show_cone_constant(job: Job, iterate: PETSc.Vec) -> None:
    """Judge the largest ratio between the start and the truth or an early iterate, either way."""
    start, ends = job.problem.start, [iterate]
    if job.truths is not None:
        ends.append(true_parameters(job.model.parameters, job.truths))
    pairs = [pair for end in ends if (end - start).norm() for pair in ((start, end), (end, start))]
    if not pairs:
        logger.info("cone constant: not sampled, because the trial run did not leave the start")
        return
    ratio = float(np.max([cone_ratio(job.model, *pair) for pair in pairs]))
    logger.info("cone constant: at least %.2g", ratio)
    needs_change, verdict = judge_cone_constant(ratio, job.case.solver)
    if needs_change:
        logger.warning("%s", verdict)
    else:
        logger.info("%s", textwrap.fill(verdict, 100, initial_indent="  ", subsequent_indent="  "))
