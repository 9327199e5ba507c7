"""The keys of a case whose readings are values of the state."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from resesop.case.equation import EquationCase
from resesop.case.sections import Synthetic
from resesop.case.values import InputPath, Name


class PointsSynthetic(Synthetic):
    sensors: Annotated[int, Field(ge=1, le=1000)] | list[list[float]] | InputPath | None = None
    boundary: Name | None = None
    components: Annotated[list[Annotated[int, Field(ge=0)]], Field(min_length=1)] | None = None
    times: Annotated[list[float], Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.sensors is not None and self.boundary:
            raise ValueError("give sensors or boundary, not both")
        return self


class PointsCase(EquationCase):
    synthetic: PointsSynthetic | None = None

    @model_validator(mode="after")
    def _check_times(self) -> Self:
        if self.synthetic and self.synthetic.times and not self.time:
            raise ValueError("synthetic.times needs a [time] section")
        return self
