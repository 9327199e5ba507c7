"""The keys of a case in electrical impedance tomography. docs/eit.md explains them."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from pde_models.geometry.mesh_data import Floats
from resesop.case.schema import Case
from resesop.case.sections import Calibration, Model, Synthetic
from resesop.case.values import Name, Positive, Section

Share = Annotated[float, Field(ge=0, le=1)]
Width = Annotated[float, Field(gt=0, lt=180)]

MOST_ELECTRODES = 256
# The default angle of the first electrode's centre, in degrees: the top of the disk.
FIRST_ANGLE = 90


class Electrodes(Section):
    groups: Annotated[list[Name], Field(min_length=2)] | Name | None = None
    count: Annotated[int, Field(ge=2, le=MOST_ELECTRODES)] | None = None
    # On a disk, in degrees.
    width: Width | Annotated[list[Width], Field(min_length=1)] | None = None
    angles: Annotated[list[float], Field(min_length=2, max_length=MOST_ELECTRODES)] | None = None
    first: float | None = None
    clockwise: bool = False
    contact_impedance: Positive | list[Positive] | None = None
    ignore: list[int] = []
    injections: Literal["adjacent", "opposite"] | None = None

    @property
    def names(self) -> list[str]:
        """The mesh's group for each electrode."""
        if isinstance(self.groups, list):
            return self.groups
        template = self.groups or "electrode{}"
        count = len(self.angles) if self.angles else self.count or 0
        return [template.replace("{}", str(number + 1)) for number in range(count)]

    @property
    def arcs(self) -> tuple[Floats, Floats]:
        """The angle of each electrode's centre on a disk, and its width, in degrees."""
        count = len(self.names)
        first = FIRST_ANGLE if self.first is None else self.first
        even = first + (-360 if self.clockwise else 360) * np.arange(count) / count
        return np.array(self.angles or even), np.full(count, self.width, dtype=float)

    @field_validator("first", mode="before")
    @classmethod
    def _refuse_list(cls, value: Any) -> Any:
        if isinstance(value, list):
            raise ValueError(f"is one angle. To place each electrode, write angles = {value}")
        return value

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.groups is None) == (self.width is None) or (self.groups and self.angles):
            raise ValueError(
                "give either groups of the mesh, or for a disk count and width, or angles and width"
            )
        if self.angles and (self.first is not None or self.clockwise):
            raise ValueError("angles places every electrode. Leave first and clockwise out")
        if self.groups and (self.first is not None or self.clockwise):
            raise ValueError(
                "first and clockwise go with width. Groups are numbered in their order"
            )
        if isinstance(self.groups, str) and "{}" not in self.groups:
            raise ValueError('groups is a list, or a name with {} for the number, as in "pad{}"')
        count = len(self.names)
        if count == 0:
            raise ValueError("add count, the number of electrodes")
        if self.count not in (None, count):
            key = "angles" if self.angles else "groups"
            raise ValueError(f"count is {self.count}, but there are {count} {key}. Leave it out")
        if isinstance(self.width, float) and self.width * count >= 360:
            raise ValueError(
                f"width is in degrees, and must be below {360 / count:g} to leave gaps"
            )
        for key, value in ("width", self.width), ("contact_impedance", self.contact_impedance):
            if isinstance(value, list) and len(value) != count:
                raise ValueError(f"{key} takes one number, or {count}: one per electrode")
        if wrong := [number for number in self.ignore if not 1 <= number <= count]:
            raise ValueError(f"ignore names electrode {wrong[0]}. Number them from 1 to {count}")
        return self

    @model_validator(mode="after")
    def _check_gaps(self) -> Self:
        if self.width is None:
            return self
        centres, widths = self.arcs
        order = np.argsort(centres % 360, kind="stable")
        for this, following in zip(order, np.roll(order, -1), strict=True):
            apart = (centres[following] - centres[this]) % 360
            if apart <= (widths[this] + widths[following]) / 2:
                raise ValueError(
                    f"electrodes {this + 1} and {following + 1} are {apart:g}° apart, and touch "
                    "or overlap. Give angles and width in degrees, and leave gaps"
                )
        return self


class TankModel(Model):
    type: Literal["eit"]


class TankSynthetic(Synthetic):
    reference: bool = False


class TankCalibration(Calibration):
    contacts: bool = False
    instrument: bool = False
    normalize: bool = False
    # How far the conductivity may drift after the reference, in the whole tank.
    drift: Share = 0.05
    # The same along the wall.
    wall: Share = 0.05


class TankCase(Case):
    model: TankModel
    electrodes: Electrodes
    synthetic: TankSynthetic | None = None
    calibration: TankCalibration = TankCalibration()

    @property
    def default_unknown(self) -> str:
        return "a"

    @property
    def builds_own_mesh(self) -> bool:
        return self.electrodes.width is not None

    def must_be_positive(self, name: str) -> bool:
        return True

    @model_validator(mode="after")
    def _check_unknown(self) -> Self:
        if self.unknown[1:] or self.unknown[0].boundary:
            key = "a second [[unknown]]" if self.unknown[1:] else "unknown.boundary"
            raise ValueError(f"{key} has no meaning for eit. Leave it out")
        if self.unknown_names != [self.default_unknown]:
            raise ValueError(
                "model.type = 'eit' seeks 'a'. Change the type, or leave unknown.name out"
            )
        return self

    @model_validator(mode="after")
    def _check_electrodes(self) -> Self:
        meshes = self.mesh, self.synthetic and self.synthetic.mesh
        if self.electrodes.width and any(mesh and mesh.shape != "disk" for mesh in meshes):
            raise ValueError(
                'electrodes.width needs mesh.shape = "disk". Or name electrodes.groups'
            )
        if self.data and self.electrodes.injections:
            raise ValueError("electrodes.injections is for [synthetic] data only. Leave it out")
        return self

    @model_validator(mode="after")
    def _check_calibration(self) -> Self:
        if self.synthetic and (keys := [*self.calibration.model_dump(exclude_defaults=True)]):
            raise ValueError(f"calibration.{keys[0]} needs [data]. Leave it out")
        if self.calibration.normalize and self.data and not self.data.reference:
            raise ValueError("calibration.normalize divides by a reference. Give data.reference")
        return self
