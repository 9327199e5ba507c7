"""Readings of the state: by sensors, on a boundary or everywhere."""

import logging
from dataclasses import replace
from functools import partial

from mpi4py import MPI

from resesop.case.points import PointsCase
from resesop.data.measurements import Measurements, by_name
from resesop.families.points.data_file import as_data_file
from resesop.families.points.measured import measured
from resesop.families.points.simulated import simulated

logger = logging.getLogger(__name__)


def build(case: PointsCase, comm: MPI.Comm) -> Measurements:
    """Build the model, and read or simulate its data. Collective."""
    measurements = (measured if case.data else simulated)(case, comm)
    for name in case.unknown_names if case.calibration.background else []:
        level = measurements.calibration[f"background_{name}"]
        logger.info("The background of %s is %.6g.", name, level)
    domain = measurements.model.equation.domain
    return replace(
        measurements,
        named_states=partial(by_name, case.experiment_names),
        data_file=lambda readings: domain.on_whole_mesh(partial(as_data_file, case, readings)),
    )
