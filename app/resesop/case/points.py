"""The keys of a case whose readings are values of the state."""

from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from resesop.case.equation import EquationCase
from resesop.case.sections import Calibration, Data, Synthetic
from resesop.case.values import InputPath, Name, Section


class Quantity(Section):
    """What the readings of one name in the column `quantity` measure."""

    kind: Literal["value", "gradient", "flux", "mean", "total", "outflow", "reaction"] = "value"
    group: Name | None = None
    axis: Literal["x", "y", "z"] | None = None
    component: Annotated[int, Field(ge=0)] | None = None

    @property
    def at_points(self) -> bool:
        return self.kind in ("value", "gradient", "flux")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.kind in ("gradient", "flux")) != (self.axis is not None):
            raise ValueError(
                'axis and kind = "gradient" or "flux" go together. Give both or neither'
            )
        if self.at_points and self.group:
            raise ValueError(
                f'a {self.kind} is read at points. For a group, use kind = "mean", "total", '
                '"outflow" or "reaction"'
            )
        if self.kind in ("outflow", "reaction") and not self.group:
            raise ValueError(f"add group, the part of the boundary that has this {self.kind}")
        return self


class PointsData(Data):
    sensors: InputPath | dict[Name, list[float]] | None = None
    quantities: dict[Name, Quantity] = {}
    drop_outside: bool = False


class PointsCalibration(Calibration):
    rigid_motion: bool | Literal["auto"] = "auto"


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
    data: PointsData | None = None
    synthetic: PointsSynthetic | None = None
    calibration: PointsCalibration = PointsCalibration()

    def unused_keys(self) -> Iterator[tuple[str, str]]:
        yield from super().unused_keys()
        if self.synthetic and self.calibration.rigid_motion is True:
            yield "calibration.rigid_motion", "on synthetic data"

    @model_validator(mode="after")
    def _check_times(self) -> Self:
        if self.synthetic and self.synthetic.times and not self.time:
            raise ValueError("synthetic.times needs a [time] section")
        return self
