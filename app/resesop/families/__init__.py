"""The kinds of experiment. Each builds a model and its data from a case."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

from resesop.case.points import PointsCase
from resesop.case.schema import Case
from resesop.case.survey import SurveyCase
from resesop.case.tank import TankCase
from resesop.data.measurements import Measurements
from resesop.families import points, survey, tank


@dataclass(frozen=True)
class Family[C: Case]:
    schema: type[C]
    build: Callable[[C, MPI.Comm], Measurements]  # collective
    # For a forward solve, where `build` would refuse a start that is far from the data.
    build_unchecked: Callable[[C, MPI.Comm], Measurements] | None = None


_ALL: list[Family[Any]] = [
    Family(PointsCase, points.build),
    Family(TankCase, tank.build, tank.build_unchecked),
    Family(SurveyCase, survey.build),
]
# By model.type.
FAMILIES = {name: family for family in _ALL for name in family.schema.model_types()}
