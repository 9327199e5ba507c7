"""Fit the background's level and the contact impedances to a tank without objects."""

import logging

import numpy as np
from scipy import linalg, optimize

from pde_models.families.electrodes import ElectrodeModel
from pde_models.fem.collective import from_root
from pde_models.geometry.mesh_data import Floats
from resesop.families.tank.instrument import Instrument, typical
from resesop.families.tank.readings import Frame

logger = logging.getLogger(__name__)

ROUNDS, SETTLED = 12, 2e-3
# The least resistance of a contact, as a share of the body's.
BEST_CONTACT = 1e-3


def fit_tank(
    model: ElectrodeModel, frame: Frame, *, background: bool, contacts: bool, ideal: bool
) -> float:
    """Set the impedances of a model in log conductivity, and return the factor on its start.

    Each round fits a linear model of the readings, and the next corrects what that left out.
    `ideal` contacts stay in proportion to the body. Collective.
    """
    drops = frame.currents[frame.injection] * frame.patterns[frame.pattern]
    fitted = drops.any(axis=0) & contacts
    if contacts and not fitted.any():
        logger.warning(
            "No reading is taken on an electrode that carries current, so the data say next to "
            "nothing of the contact impedances. They are not fitted."
        )
    ideal = ideal and not fitted.any()
    factor, areas = 1.0, model.electrodes.areas

    def improve() -> tuple[float, Floats]:
        """A reading is the body's part, which falls as 1/factor, plus the drops over contacts."""
        series = model.impedances / areas
        apart = series * (not ideal)
        body = Instrument.of(frame, model.latest_resistance).readings - drops @ apart
        unit = typical(model.latest_resistance) - series.mean() * (1 - 1 / len(series))
        known = drops @ np.where(fitted, 0, apart) + body * (not background)
        # The factor may be far from 1, and the bound below is meant for shares near 1.
        rough = float(np.abs(frame.calm).sum() / np.abs(body).sum()) if background else 1.0
        columns = rough * np.column_stack([body] * background + list(unit * drops.T[fitted]))
        shares = rough * _robust_fit(columns, frame.calm - known, BEST_CONTACT)
        share = float(shares[0]) if background else 1.0
        if fitted.any():
            series[fitted] = unit * shares[int(background) :]
            series[~fitted] = np.median(series[fitted])
        return share, series * areas * (share if ideal else 1)

    for _ in range(ROUNDS if background or fitted.any() else 0):
        resistance = model.resistance_at(model.parameters.start() + np.log(factor))
        share, impedances = from_root(model.parameters.comm, improve)
        moved = np.abs((impedances - model.impedances) / areas).max() / typical(resistance)
        factor /= share
        model.set_impedances(impedances)
        if max(abs(share - 1), moved) < SETTLED:
            break
    return factor


def _robust_fit(columns: Floats, target: Floats, least: float) -> Floats:
    """Least squares with a lower bound, reweighted so that stray readings count for little."""
    weights = np.ones(len(target))
    scale = linalg.norm(columns)
    for _ in range(4):
        projected, triangle = linalg.qr_multiply(weights[:, None] * columns, weights * target)
        x: Floats = optimize.lsq_linear(
            triangle / scale, projected / scale, (least, np.inf), "bvls"
        ).x
        misfit = np.abs(columns @ x - target)
        weights = 1 / np.hypot(1, misfit / (5 * np.median(misfit) or 1.0))
    return x
