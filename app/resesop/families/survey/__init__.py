"""Electrical resistivity tomography: from a survey along a line to an inverse problem."""

from mpi4py import MPI

from resesop.case.survey import SurveyCase
from resesop.data.measurements import Measurements


def build(case: SurveyCase, comm: MPI.Comm) -> Measurements:
    """Read or simulate the survey, and build its mesh and model. Collective."""
    # Imported here, so that other families need not load the readers.
    from resesop.families.survey.measured import measured
    from resesop.families.survey.simulated import simulated

    return (measured if case.data else simulated)(case, comm)
