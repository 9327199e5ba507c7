"""Fit the background's level and the contact impedances to a tank without objects."""

import logging
from functools import partial

import numpy as np
from scipy import linalg, optimize

from pde_models.families.electrodes import ElectrodeModel
from pde_models.fem.collective import from_root
from pde_models.geometry.mesh_data import Floats
from resesop.families.tank.instrument import Instrument, mean_resistance
from resesop.families.tank.readings import TankData

logger = logging.getLogger(__name__)

MOST_ROUNDS = 12
# Rounds end when neither the level nor a contact changes by this share.
TOLERANCE = 2e-3
# The least resistance of a contact, as a share of the body's.
LEAST_CONTACT = 1e-3
# A reading's weight falls off where its misfit is this many times the median.
ROBUST_SCALE = 5
REWEIGHTINGS = 4


def fit_tank(
    model: ElectrodeModel, tank: TankData, *, background: bool, contacts: bool, ideal: bool
) -> float:
    """Set the impedances of a model in log conductivity, and return the factor on its start.

    Each round fits a linear model of the readings, and the next corrects what that left out.
    `ideal` contacts stay in proportion to the body. Collective.
    """
    drops = tank.currents[tank.injection] * tank.patterns[tank.pattern]
    fitted = drops.any(axis=0) & contacts
    if contacts and not fitted.any():
        logger.warning(
            "No reading is taken on an electrode that carries current, so the data say next to "
            "nothing of the contact impedances. They are not fitted."
        )
    ideal = ideal and not fitted.any()
    factor, areas = 1.0, model.electrodes.areas

    def improve(resistance: Floats) -> tuple[float, Floats]:
        """A reading is the body's part, which falls as 1/factor, plus the drops over contacts."""
        series = model.impedances / areas
        apart = series * (not ideal)
        body = Instrument.of(tank, resistance).readings - drops @ apart
        unit = mean_resistance(resistance) - series.mean() * (1 - 1 / len(series))
        known = drops @ np.where(fitted, 0, apart) + body * (not background)
        # The factor may be far from 1, and the bound below is meant for shares near 1.
        rough = (
            float(np.abs(tank.background_readings).sum() / np.abs(body).sum())
            if background
            else 1.0
        )
        columns = rough * np.column_stack([body] * background + list(unit * drops.T[fitted]))
        shares = rough * _robust_fit(columns, tank.background_readings - known, LEAST_CONTACT)
        share = float(shares[0]) if background else 1.0
        if fitted.any():
            series[fitted] = unit * shares[int(background) :]
            series[~fitted] = np.median(series[fitted])
        return share, series * areas * (share if ideal else 1)

    for _ in range(MOST_ROUNDS if background or fitted.any() else 0):
        resistance = model.resistance_at(model.parameters.start() + np.log(factor))
        share, impedances = from_root(model.parameters.comm, partial(improve, resistance))
        moved = np.abs((impedances - model.impedances) / areas).max() / mean_resistance(resistance)
        factor /= share
        model.set_impedances(impedances)
        if max(abs(share - 1), moved) < TOLERANCE:
            break
    return factor


def _robust_fit(columns: Floats, target: Floats, least: float) -> Floats:
    """Least squares with a lower bound, reweighted so that outliers count for little."""
    weights = np.ones(len(target))
    scale = linalg.norm(columns)
    for _ in range(REWEIGHTINGS):
        projected, triangle = linalg.qr_multiply(weights[:, None] * columns, weights * target)
        x: Floats = optimize.lsq_linear(
            triangle / scale, projected / scale, (least, np.inf), "bvls"
        ).x
        misfit = np.abs(columns @ x - target)
        weights = 1 / np.hypot(1, misfit / (ROBUST_SCALE * np.median(misfit) or 1.0))
    return x
