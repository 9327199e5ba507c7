"""Correct the start by a fitted background, and the data by a reference."""

from dataclasses import replace

import numpy as np
from petsc4py import PETSc

from pde_models.fem.reductions import global_max, global_min
from pde_models.forward.model import PdeModel
from pde_models.geometry.mesh_data import Floats
from pde_models.parameters.metrics import Metric
from resesop.case.sections import Calibration
from resesop.data.measurements import Measurements
from resesop.errors import InputError
from resesop.solver.problem import explain_failure_at_start
from resesop.solver.spaces import inner, norm

# The most Gauss-Newton steps for the background.
MOST_STEPS = 40
# Gauss-Newton steps end when no offset changes by more than this.
STEP_TOLERANCE = 1e-6
# The inverse of the step of the difference quotients with respect to the offsets.
INVERSE_DIFFERENCE = 1e5
# The most that one step changes the logarithm of a positive coefficient.
LONGEST_LOG_STEP = 2.0
# A step that does not lower the misfit is divided by this.
BACKTRACK_DIVISOR = 4


def calibrated(
    given: Measurements, section: Calibration, reference: PETSc.Vec | None = None
) -> Measurements:
    """Fit the background if asked, and correct the data by the reference. Collective.

    `reference` has readings of the starting coefficient, laid out like the data.
    """
    model, data, facts = given.model, given.data, dict(given.calibration)
    if section.background:
        levels = fit_background(model, data if reference is None else reference)
        facts |= {f"background_{name}": level for name, level in levels.items()}
    if reference is not None:
        data = data - reference + _predict_start(model)
    return replace(given, data=data, calibration=facts)


def fit_background(model: PdeModel, data: PETSc.Vec) -> dict[str, float]:
    """Move each unknown's start to the level that fits the data best, and return its mean.

    A positive coefficient is scaled and any other is shifted, within its bounds. Collective.
    """
    levels = [_Background(metric) for metric in model.parameters.metrics]
    space = model.observations

    def misfit(offsets: Floats) -> PETSc.Vec:
        for level, offset in zip(levels, offsets, strict=True):
            level.set(offset)
        return model.linearize(model.parameters.start()).value - data

    offsets = np.zeros(len(levels))
    residual = _predict_start(model) - data
    longest_step = np.array([level.longest_step for level in levels])
    lowest, highest = np.transpose([level.limits for level in levels])
    for _ in range(MOST_STEPS):
        steps = np.eye(len(levels)) / INVERSE_DIFFERENCE
        derivatives = [INVERSE_DIFFERENCE * (misfit(offsets + h) - residual) for h in steps]
        gram = np.array([[inner(space, v, w) for v in derivatives] for w in derivatives])
        gradient = np.array([inner(space, v, residual) for v in derivatives])
        move = np.clip(-np.linalg.lstsq(gram, gradient)[0], -longest_step, longest_step)
        move = model.parameters.comm.bcast(np.clip(offsets + move, lowest, highest) - offsets)
        while np.abs(move).max() > STEP_TOLERANCE:
            try:
                trial = misfit(offsets + move)
                if norm(space, trial) < norm(space, residual):
                    break
            except ArithmeticError:
                pass
            move /= BACKTRACK_DIVISOR
        else:
            break
        offsets, residual = offsets + move, trial
    else:
        raise InputError(
            "calibration.background finds no level that fits best: the data do not determine it. "
            "Leave it out, or check the sources, the boundary conditions and the units."
        )
    for level, offset in zip(levels, offsets, strict=True):
        level.set(offset)
    return {level.unknown.name: level.mean() for level in levels}


class _Background:
    """Scales or shifts an unknown's start, where it is sought. An offset of 0 changes nothing."""

    def __init__(self, metric: Metric) -> None:
        self.unknown = unknown = metric.unknown
        self._given = unknown.initial.copy()
        values, comm = self._given[unknown.support], unknown.domain.comm
        least, most = global_min(comm, values), global_max(comm, values)
        self._unit = max(abs(least), abs(most)) or 1.0
        lower, upper = metric.prior.bounds
        if unknown.positive:
            self.longest_step = LONGEST_LOG_STEP
            self.limits = (np.log(lower / least) if lower > 0 else -np.inf, np.log(upper / most))
        else:
            self.longest_step = np.inf
            self.limits = ((lower - least) / self._unit, (upper - most) / self._unit)

    def set(self, offset: float) -> None:
        values, sought = self._given.copy(), self.unknown.support
        if self.unknown.positive:
            values[sought] *= np.exp(offset)
        else:
            values[sought] += self._unit * offset
        self.unknown.start_from(values)

    def mean(self) -> float:
        unknown = self.unknown
        volumes = unknown.prolong(unknown.volumes)
        total, volume = unknown.domain.comm.allreduce(
            np.array([volumes @ unknown.initial, volumes.sum()])
        )
        return float(total / volume)


def _predict_start(model: PdeModel) -> PETSc.Vec:
    with explain_failure_at_start():
        return model.linearize(model.parameters.start()).value
