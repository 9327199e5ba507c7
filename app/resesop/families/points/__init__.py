"""Readings of the state: by sensors, on a boundary or everywhere."""

import logging

from mpi4py import MPI

from resesop.case.points import PointsCase
from resesop.data.measurements import Measurements
from resesop.families.points.measured import measured
from resesop.families.points.simulated import simulated

logger = logging.getLogger(__name__)


def build(case: PointsCase, comm: MPI.Comm) -> Measurements:
    """Build the model, and read or simulate its data. Collective."""
    measurements = (measured if case.data else simulated)(case, comm)
    for name in case.unknown_names if case.calibration.background else []:
        level = measurements.calibration[f"background_{name}"]
        logger.info("The background of %s is %.6g.", name, level)
    return measurements
