"""What is done to data of any kind before the iteration: background, reference, held-out part."""

import copy
import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from pde_models.fem.collective import from_root
from pde_models.forward.model import PdeModel
from pde_models.forward.observations import Observation
from pde_models.geometry.mesh_data import Floats, Indices
from pde_models.parameters.metrics import Metric
from resesop.case.schema import Case
from resesop.data.measurements import Columns, Measurements
from resesop.data.outliers import Mask, find_faults, warn_of
from resesop.errors import InputError
from resesop.solver.iteration import solve
from resesop.solver.spaces import inner, norm

logger = logging.getLogger(__name__)

HELD_OUT_SHARE, HELD_OUT_SEED = 0.15, 0
# Fewer groups of readings than this leave too few to hold out.
ENOUGH_TO_HOLD_OUT = 60
BACKGROUND_STEPS = 40
# To find outliers: the most trial reconstructions, and the most iterations of each.
TRIALS, TRIAL_ITERATIONS = 3, 100


def calibrated(case: Case, given: Measurements) -> Measurements:
    """Apply [calibration], the reference and solver.stop, and mark the readings. Collective."""
    model, comm = given.model, given.model.parameters.comm
    if case.calibration.drop_outliers and not case.data:
        raise InputError("calibration.drop_outliers is for measured data. Leave it out.")
    data, levels = _corrected(case, given)
    facts = given.calibration | {f"background_{name}": level for name, level in levels.items()}
    for name, level in levels.items():
        logger.info("The background of %s is %.6g.", name, level)
    held_out, held = given.held_out, None
    if held_out is None and (groups := _groups_to_hold_out(case, given)) is not None:
        held = from_root(comm, lambda: choose_held_out(groups))
        held_out = hold_out(model.observations, held)

    def readings(residual: PETSc.Vec) -> Columns:
        columns = given.readings(residual)
        if comm.rank == 0 and held is not None:
            columns["held_out"] = held
        if comm.rank == 0 and case.data and "outlier" not in columns:
            dead, stray = find_faults(columns)
            warn_of(columns, dead, stray, "Check them, or set calibration.drop_outliers = true.")
            columns["outlier"] = dead | stray
        return columns

    return replace(
        given, data=data, reference=None, held_out=held_out, readings=readings, calibration=facts
    )


def screened(case: Case, keeping: Callable[[Mask], Measurements], kept: Mask) -> Mask:
    """Return the readings that are neither outliers nor of dead channels. Collective.

    Trial reconstructions from the kept readings judge all, so one left out wrongly can return.
    """
    for trial in range(TRIALS + 1):
        given = keeping(kept)
        model = given.model
        data, _ = _corrected(case, given)
        model.prepare(derivatives=False)
        # The start alone judges first, as a gross error would bend any reconstruction.
        limit = TRIAL_ITERATIONS if trial else 0
        _predict_start(model)
        solution = solve(model, data, model.parameters.start(), None, max_iterations=limit)
        model.set_accuracy(exact=True)
        columns = given.readings(solution.residual)
        dead, stray = from_root(model.parameters.comm, partial(find_faults, columns))
        before, kept = kept, ~(dead | stray)
        if trial and (kept == before).all():
            break
    if model.parameters.comm.rank == 0:
        warn_of(columns, dead, stray, "They are left out.")
    return kept


def choose_held_out(groups: Indices) -> Mask:
    """Pick whole groups at random, given each reading's group."""
    labels, group_of = np.unique(groups, return_inverse=True)
    ranks = np.random.default_rng(HELD_OUT_SEED).permutation(len(labels))
    return ranks[group_of] < max(1, round(HELD_OUT_SHARE * len(labels)))


def hold_out(observation: Observation, held: Mask) -> Observation:
    """Take the weight off these readings, and return a space that measures them alone.

    `held` has an entry for every reading, in the order of their keys. Collective.
    """
    own = observation.layout.scatter(held.astype(float))
    rest = copy.copy(observation)
    rest.weights = observation.weights * own
    observation.weights = observation.weights * (1 - own)
    return rest


def fit_background(model: PdeModel, data: PETSc.Vec) -> dict[str, float]:
    """Move each unknown's start to the level that fits the data best, and return its mean.

    A positive coefficient is scaled and any other is shifted, within its bounds. Collective.
    """
    levels = [_Level(metric) for metric in model.parameters.metrics]
    space = model.observations

    def misfit(settings: Floats) -> PETSc.Vec:
        for level, setting in zip(levels, settings, strict=True):
            level.set(setting)
        return model.linearize(model.parameters.start()).value - data

    settings = np.zeros(len(levels))
    residual = _predict_start(model) - data
    reach = np.array([level.reach for level in levels])
    lowest, highest = np.transpose([level.limits for level in levels])
    for _ in range(BACKGROUND_STEPS):
        slopes = [1e5 * (misfit(settings + h) - residual) for h in 1e-5 * np.eye(len(levels))]
        gram = np.array([[inner(space, v, w) for v in slopes] for w in slopes])
        pull = np.array([inner(space, v, residual) for v in slopes])
        move = np.clip(-np.linalg.lstsq(gram, pull)[0], -reach, reach)
        move = model.parameters.comm.bcast(np.clip(settings + move, lowest, highest) - settings)
        while np.abs(move).max() > 1e-6:
            try:
                trial = misfit(settings + move)
                if norm(space, trial) < norm(space, residual):
                    break
            except ArithmeticError:
                pass
            move /= 4
        else:
            break
        settings, residual = settings + move, trial
    else:
        raise InputError(
            "calibration.background finds no level that fits best: the data do not determine it. "
            "Leave it out, or check the sources, the boundary conditions and the units."
        )
    for level, setting in zip(levels, settings, strict=True):
        level.set(setting)
    return {level.unknown.name: level.mean() for level in levels}


class _Level:
    """One number that moves an unknown's start where it is sought; 0 leaves it as given."""

    def __init__(self, metric: Metric) -> None:
        self.unknown = unknown = metric.unknown
        self._given = unknown.initial.copy()
        values, comm = self._given[unknown.support], unknown.domain.comm
        least = comm.allreduce(values.min(initial=np.inf), MPI.MIN)
        most = comm.allreduce(values.max(initial=-np.inf), MPI.MAX)
        self._unit = max(abs(least), abs(most)) or 1.0
        lower = -np.inf if metric.prior.lower is None else metric.prior.lower
        upper = np.inf if metric.prior.upper is None else metric.prior.upper
        if unknown.positive:
            self.reach = 2.0  # the longest move
            self.limits = (np.log(lower / least) if lower > 0 else -np.inf, np.log(upper / most))
        else:
            self.reach = np.inf
            self.limits = ((lower - least) / self._unit, (upper - most) / self._unit)

    def set(self, setting: float) -> None:
        values, sought = self._given.copy(), self.unknown.support
        if self.unknown.positive:
            values[sought] *= np.exp(setting)
        else:
            values[sought] += self._unit * setting
        self.unknown.start_from(values)

    def mean(self) -> float:
        unknown = self.unknown
        shares = unknown.prolong(unknown.volumes)
        total, volume = unknown.domain.comm.allreduce(
            np.array([shares @ unknown.initial, shares.sum()])
        )
        return float(total / volume)


def _corrected(case: Case, given: Measurements) -> tuple[PETSc.Vec, dict[str, float]]:
    """Fit the background if asked, and return the data to fit with its levels."""
    model, data, reference, levels = given.model, given.data, given.reference, {}
    if case.calibration.background and not case.electrodes:  # a tank fits it with its contacts
        levels = fit_background(model, data if reference is None else reference)
    return data if reference is None else data - reference + _predict_start(model), levels


def _predict_start(model: PdeModel) -> PETSc.Vec:
    try:
        return model.linearize(model.parameters.start()).value
    except ArithmeticError as error:
        raise InputError(
            f"The model cannot be solved at the start: {error}. Change unknown.initial, or "
            "check the known coefficients and the boundary conditions."
        ) from error


def _groups_to_hold_out(case: Case, given: Measurements) -> Indices | None:
    """Return each reading's group if the stopping rule needs held-out readings."""
    asked = case.solver.stop == "held-out"
    if not asked and (case.solver.stop != "auto" or given.delta is not None):
        return None
    groups = np.arange(given.model.observations.total) if given.groups is None else given.groups
    count = len(np.unique(groups))
    if asked and count < 10:
        raise InputError(
            f"{count} distinct reading(s) are too few to hold some out. Give data.sigma, or set "
            'solver.stop = "l-curve".'
        )
    return groups if asked or count >= ENOUGH_TO_HOLD_OUT else None
