"""The section [time]."""

from contextlib import suppress
from datetime import date, datetime
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, PlainSerializer, model_validator

from pde_models.geometry.mesh_data import Floats
from resesop.case.values import Positive, Section
from resesop.inputs.clock import Clock

MOST_STEPS = 1_000_000
# A list of steps may miss time.end by this share of the span, as from rounding.
END_TOLERANCE = 1e-6


def _moment(value: Any) -> Any:
    if isinstance(value, str):
        with suppress(ValueError):
            return float(value)
        try:
            return datetime.fromisoformat(value.strip())
        except ValueError:
            raise ValueError(
                "must be a number, or a timestamp such as 2024-03-01T08:30:00"
            ) from None
    if isinstance(value, date) and not isinstance(value, datetime):
        return datetime(value.year, value.month, value.day)
    return value


Timestamp = Annotated[datetime, PlainSerializer(datetime.isoformat)]
Moment = Annotated[float | Timestamp, BeforeValidator(_moment)]
Count = Annotated[int, Field(ge=1, le=MOST_STEPS)]
# A length, or [length, count].
Steps = Positive | Annotated[list[Positive], Field(min_length=2, max_length=2)]


class Time(Section):
    start: Moment = 0.0
    end: Moment | None = None
    unit: Literal["s", "min", "h", "d"] = "s"
    steps: Count | Annotated[list[Steps], Field(min_length=1)] | None = None
    growth: Annotated[float, Field(ge=1)] = 1.0
    refine: Annotated[int, Field(ge=0, le=16)] = 0

    @property
    def clock(self) -> Clock:
        return Clock(self.start if isinstance(self.start, datetime) else None, self.unit)

    @property
    def first(self) -> float:
        """The model's time of the initial state."""
        return 0.0 if isinstance(self.start, datetime) else self.start

    @property
    def last(self) -> float | None:
        """The model's time at the end, unless the readings are to tell it."""
        if isinstance(self.end, datetime):
            return self.clock.time_of(self.end)
        if self.end is None and isinstance(self.steps, list):
            return self.first + float(self.listed_lengths().sum())
        return self.end

    def listed_lengths(self) -> Floats:
        """Return the length of each step, if `steps` is a list."""
        assert isinstance(self.steps, list)
        pairs = [each if isinstance(each, list) else [each, 1] for each in self.steps]
        lengths, counts = np.transpose(pairs)
        if (counts % 1).any() or counts.sum() > MOST_STEPS:
            raise ValueError(
                f"a pair in steps is [length, count], with a whole count up to {MOST_STEPS:,}"
            )
        return np.repeat(lengths, counts.astype(int))

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.growth != 1 and not isinstance(self.steps, int):
            raise ValueError("growth needs steps, their number. Give it, or leave growth out")
        if self.unit != "s" and not isinstance(self.start, datetime):
            raise ValueError(
                "unit applies to timestamps alone, and numbers are never converted. Give start as "
                "a timestamp, or leave unit out"
            )
        if self.last is not None and self.last <= self.first:
            raise ValueError(f"end must be greater than start, which is {self.start}")
        if isinstance(self.steps, list) and self.last is not None:
            total, span = self.listed_lengths().sum(), self.last - self.first
            if abs(total - span) > END_TOLERANCE * span:
                raise ValueError(
                    f"steps lists their lengths, which add up to {total:g}, but end is {span:g} "
                    "after the start. Mend them, or leave end out"
                )
        return self
