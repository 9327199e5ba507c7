"""What every case is. A family's subclass adds its own sections and keys."""

from collections.abc import Iterator
from typing import Annotated, Any, Self, get_args

from pydantic import Field, model_validator

from resesop.case.sections import Calibration, Checkpoint, Data, Mesh, Model, Synthetic, Unknown
from resesop.case.values import ONE_OR_SEVERAL, Section
from resesop.solver.settings import Settings


class Case(Section):
    mesh: Mesh
    model: Model
    unknown: Annotated[list[Unknown], Field(min_length=1), ONE_OR_SEVERAL]
    data: Data | None = None
    synthetic: Synthetic | None = None
    calibration: Calibration = Calibration()
    solver: Settings = Settings()
    checkpoint: Checkpoint = Checkpoint()

    @classmethod
    def model_types(cls) -> tuple[str, ...]:
        """Return the values of model.type that this schema takes."""
        section: Any = cls.model_fields["model"].annotation
        return get_args(section.model_fields["type"].annotation)

    @property
    def default_unknown(self) -> str:
        """The name of the coefficient that model.type seeks, if it tells."""
        return ""

    @property
    def unknown_names(self) -> list[str]:
        return [unknown.name or self.default_unknown for unknown in self.unknown]

    @property
    def has_user_code(self) -> bool:
        """Whether the weak form comes from the user's Python."""
        return False

    def must_be_positive(self, name: str) -> bool:
        """Return whether the equation needs this coefficient to be positive."""
        return False

    def unused_keys(self) -> Iterator[tuple[str, str]]:
        """Yield each key outside [solver] that has no effect, and the circumstance."""
        for unknown in self.unknown:
            if unknown.length and unknown.norm in ("L2", "Lp"):
                yield "unknown.length", f'with norm = "{unknown.norm}"'
            if unknown.scale and len(self.unknown) == 1:
                yield "unknown.scale", "with one unknown"

    @model_validator(mode="after")
    def _check_data(self) -> Self:
        if (self.data is None) == (self.synthetic is None):
            raise ValueError("give either [data] with a file, or [synthetic] with a truth")
        if self.synthetic and self.calibration.drop_outliers:
            raise ValueError("calibration.drop_outliers is for measured data. Leave it out")
        return self
