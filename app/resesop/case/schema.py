"""What every case is. A family's subclass adds its own sections and keys."""

from collections.abc import Iterator
from typing import Annotated, Any, Self, get_args

from pydantic import Field, model_validator

from resesop.case.objects import Given
from resesop.case.sections import (
    Calibration,
    Checkpoint,
    Checks,
    Data,
    Mesh,
    Model,
    Synthetic,
    Uncertainty,
    Unknown,
)
from resesop.case.values import ONE_OR_SEVERAL, Section, all_values
from resesop.errors import IN_COMMAND, suggest
from resesop.solver.settings import Settings


class Case(Section):
    mesh: Mesh
    model: Model
    unknown: Annotated[list[Unknown], Field(min_length=1), ONE_OR_SEVERAL]
    data: Data | None = None
    synthetic: Synthetic | None = None
    calibration: Calibration = Calibration()
    solver: Settings = Settings()
    checks: Checks = Checks()
    uncertainty: Uncertainty | None = None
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
    def seeks_constants(self) -> bool:
        """Whether each unknown is a constant or one for each region, with no prior beside L2."""
        return all(
            each.space in ("constant", "region") and each.norm == "L2" for each in self.unknown
        )

    @property
    def names_method(self) -> bool:
        """Whether solver.method is given, if only as its default."""
        return "method" in self.solver.model_fields_set

    @property
    def has_user_code(self) -> bool:
        """Whether the weak form comes from the user's Python."""
        return False

    @property
    def interpolates_logarithm(self) -> bool:
        """Whether the weak form takes the logarithm of an unknown that has a transform."""
        return False

    @property
    def builds_own_mesh(self) -> bool:
        """Whether its mesh depends on more than [mesh], so that an array cannot belong to it."""
        return False

    @property
    def objects(self) -> list[Given]:
        """What a Python program has given in place of files."""
        return [value for value in all_values(self) if isinstance(value, Given)]

    @property
    def further_files(self) -> tuple[str, ...]:
        """The files of its result besides those that every result has."""
        return ()

    @property
    def obstacle_to_intervals(self) -> str | None:
        """Why a linearization is no guide to the result's error, if it is not."""
        for name, each in zip(self.unknown_names, self.unknown, strict=True):
            if each.transform == "inclusions":
                setting, cure = 'transform = "inclusions"', 'transform = "log"'
            elif each.norm == "TV" or (each.norm == "Lp" and each.p != 2):
                setting, cure = f'norm = "{each.norm}"', "L2, H1 or H2"
            else:
                continue
            return (
                f"With {setting}, '{name}' is expected to have sharp edges or compact objects, and "
                f"a linearization is no guide to their error. For intervals, use {cure}."
            )
        return None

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
        for name, unknown in zip(self.unknown_names, self.unknown, strict=True):
            given = self.uncertainty.given_for(name) if self.uncertainty else (None, None)
            if given[1] and unknown.space in ("constant", "region"):
                yield "uncertainty.length", f'with space = "{unknown.space}"'
        if self.synthetic and self.synthetic.mesh and self.synthetic.mesh.coarse:
            yield "synthetic.mesh.coarse", "on the mesh that makes the data"
        if self.synthetic and self.checks.discretization is True:
            yield "checks.discretization", "on synthetic data"

    @model_validator(mode="after")
    def _attach_arrays(self) -> Self:
        for each in self.objects:
            each.mesh = None if self.builds_own_mesh else self.mesh
        return self

    @model_validator(mode="after")
    def _check_data(self) -> Self:
        if self.data and self.synthetic:
            how = "--set synthetic=" if IN_COMMAND.get() else 'changes={"synthetic": None}'
            raise ValueError(
                "it has measured data in [data], and simulates data in [synthetic]. To use the "
                f"measured data, remove [synthetic], in the file or by {how}, and check that the "
                "mesh, experiments and electrodes are those of your measurement. To simulate, "
                "remove [data]"
            )
        if not (self.data or self.synthetic):
            raise ValueError("give either [data] with a file, or [synthetic] with a truth")
        if self.synthetic and self.calibration.drop_outliers is True:
            raise ValueError("calibration.drop_outliers is for measured data. Leave it out")
        return self

    @model_validator(mode="after")
    def _check_refinement(self) -> Self:
        meshes = self.mesh, self.synthetic and self.synthetic.mesh
        if self.synthetic and any(mesh and mesh.refine == "auto" for mesh in meshes):
            raise ValueError('refine = "auto" is for measured data. Give a number')
        if self.mesh.refine == "auto" and not self.checks.discretization:
            raise ValueError(
                'mesh.refine = "auto" needs the check of the discretization. Give a number, or '
                "leave checks.discretization out"
            )
        return self

    @model_validator(mode="after")
    def _check_uncertainty(self) -> Self:
        names = self.unknown_names
        for key in ("deviation", "length"):
            given = getattr(self.uncertainty, key, None)
            if isinstance(given, float) and len(names) > 1:
                raise ValueError(
                    f"uncertainty.{key} must name its unknown, as in {{ {names[0]} = {given:g} }}"
                )
            for name in given if isinstance(given, dict) else []:
                if name not in names:
                    hint = suggest(name, names).rstrip(".")
                    raise ValueError(f"uncertainty.{key}: '{name}' is no unknown. {hint}")
        return self
