"""The sections on measurements."""

from typing import Annotated

from pydantic import Field

from resesop.case.tank import TankCalibration
from resesop.case.values import InputPath, Positive, Section


class Data(Section):
    file: InputPath
    reference: InputPath | None = None
    sigma: Positive | None = None
    relative_sigma: Positive | None = None
    delta: Annotated[float, Field(ge=0)] | None = None


class Calibration(TankCalibration):
    background: bool = False
    drop_outliers: bool = False
