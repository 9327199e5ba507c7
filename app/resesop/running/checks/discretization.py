"""Judge the discretization error against the noise and the signal."""

import math
from dataclasses import dataclass
from enum import IntEnum, auto

from resesop.running.checks.causes import causes
from resesop.running.checks.constants import names_of
from resesop.running.checks.defect import Defect
from resesop.running.checks.linear_fit import LinearFit
from resesop.running.job import Job
from resesop.solver.iteration import Solution
from resesop.solver.spaces import inner, norm

# An error up to this share of the noise is negligible: it adds 12 % to the residual.
NEGLIGIBLE_SHARE = 0.5
# The iteration allows for this multiple of the estimate, which is low where the state is singular.
SAFETY = 1.25
# After a reference, most of an error that can be fitted only moves the objects a little. The
# iteration allows for this share of it; simulated tanks score alike with 0.2 to 0.5.
UNFITTED_CHANGE = 0.4
# The discretization is too coarse if its error exceeds both limits of one of the next two pairs.
# For a constant, its shift is compared instead, with its standard error and with its size.
ABOVE_NOISE = 2.0  # a multiple of the noise
LARGE_SHARE = 0.1  # a share of the signal, which is at most the residual at the start
FAR_ABOVE_NOISE = 10.0  # a multiple of the noise
SMALL_SHARE = 0.05  # a share of the readings
# After a reference, the signal comes from the objects alone. The error must also exceed this share
# of it to count as too coarse.
SHARE_OF_CHANGE = 0.25
# If no noise is known, an error gets no warning up to this share of the signal, or of a constant.
SLIGHT = 0.005
# An error up to this share of the readings is that of rounding and of iterative solves.
ROUNDING = 1e-6


class Grade(IntEnum):
    NEGLIGIBLE = auto()
    NOTABLE = auto()
    TOO_COARSE = auto()


@dataclass(frozen=True)
class Verdict:
    """What a defect means for the result.

    Attributes:
        tolerable: The size up to which it would have been negligible.
        effect: A sentence that puts its size in proportion.
        allowance: The error that an iteration should leave unfitted.
    """

    defect: Defect
    grade: Grade
    tolerable: float
    effect: str = ""
    allowance: float = 0.0

    @property
    def needs_finer_mesh(self) -> bool:
        """Whether a finer mesh would help, and building one has not failed."""
        parts = self.defect.parts
        if self.grade is Grade.NEGLIGIBLE or "mesh" in self.defect.failures:
            return False
        return parts.get("mesh", 0.0) > self.tolerable / len(parts)

    def explain(self, job: Job) -> str:
        return f"{self.effect} {causes(job, self.defect, self.tolerable)}"


def judge_field(job: Job, defect: Defect, solution: Solution, noise: float | None) -> Verdict:
    """Grade the defect at an iterate of a regularizing method. `noise` is None if it is unknown."""
    size, (readings, spread) = defect.size or 0.0, _sizes_of_readings(job)
    tolerable = max(NEGLIGIBLE_SHARE * (noise or 0.0), ROUNDING * readings)
    if size <= tolerable:
        return Verdict(defect, Grade.NEGLIGIBLE, tolerable)
    first = solution.history[0]["residual"]
    signal, multiple = min(first, readings), size / noise if noise else math.inf
    if not noise:
        tolerable = max(tolerable, SLIGHT * signal)
    # A start that fits well leaves little signal. That alone must not make the mesh too coarse.
    above = multiple > ABOVE_NOISE and size > max(LARGE_SHARE * signal, SLIGHT * spread)
    far_above = multiple > FAR_ABOVE_NOISE and size > SMALL_SHARE * readings
    allowance = SAFETY * size
    if job.measurements.fits_changes:
        above, far_above = above and size > SHARE_OF_CHANGE * signal, False
        allowance = UNFITTED_CHANGE * size if solution.converged else allowance
    beside_noise = f"{multiple:.2g} times the noise and " if noise else ""
    effect = (
        f"The discretization error is {size:.3g}, which is {beside_noise}"
        f"{100 * size / (first or size):.3g} % of the residual at the start."
    )
    grade = _grade(size > tolerable, above or far_above)
    return Verdict(defect, grade, tolerable, effect, allowance)


def judge_constants(job: Job, defect: Defect, fit: LinearFit) -> Verdict:
    """Grade the defect at a least-squares minimum, by how far it shifts the constants."""
    size, readings = defect.size or 0.0, fit.readings
    noise, shift = fit.noise_beside(defect.vector), abs(fit.shift(defect.vector))
    tolerable = max(NEGLIGIBLE_SHARE * noise, ROUNDING * readings)
    if size <= ROUNDING * readings:
        return Verdict(defect, Grade.NEGLIGIBLE, tolerable)
    shares, errors = shift / fit.jacobian.sizes, fit.errors_from(noise)
    largest, name = shares.max(), names_of(job.model.parameters)[shares.argmax()]
    if not job.problem.delta:
        tolerable = max(tolerable, SLIGHT * (size / largest if largest else readings))
    above = (shift > ABOVE_NOISE * errors) & (shares > LARGE_SHARE)
    far_above = (shift > FAR_ABOVE_NOISE * errors) & (shares > SMALL_SHARE)
    # The shift is found to first order, so it says little once it or the defect is large.
    large_defect = size > max(ABOVE_NOISE * noise, LARGE_SHARE * fit.jacobian.strengths[0])
    large_shift = size > noise and largest > 1
    amount = f"about {100 * largest:.3g} %" if largest < 1 else "its size or more"
    effect = (
        f"The discretization error is {size:.3g}, beside noise of {noise:.3g}. It shifts '{name}' "
        f"by {amount}."
    )
    grade = _grade(size > tolerable, bool(large_defect or large_shift or (above | far_above).any()))
    return Verdict(defect, grade, min(tolerable, size / 2), effect)


def noise_with(job: Job, error: float) -> float:
    """Return the size of the noise and an independent error together. Unknown noise counts as 0."""
    return math.hypot(job.noise or 0.0, error)


def residual_of(solution: Solution) -> float:
    return float(solution.history[solution.iteration]["residual"])


def _grade(notable: bool, too_coarse: bool) -> Grade:
    return Grade.TOO_COARSE if too_coarse else Grade.NOTABLE if notable else Grade.NEGLIGIBLE


def _sizes_of_readings(job: Job) -> tuple[float, float]:
    """Return the norm of the readings, and the norm of their difference from their mean."""
    space, data = job.model.observations, job.problem.data
    ones = space.ones()
    mean = inner(space, data, ones) / inner(space, ones, ones)
    return norm(space, data), norm(space, data - mean)
