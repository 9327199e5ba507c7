"""The sections of a case that only electrical impedance tomography has."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, model_validator

from resesop.case.values import Name, Positive, Section

if TYPE_CHECKING:
    from resesop.case.schema import Case

Share = Annotated[float, Field(ge=0, le=1)]


class Electrodes(Section):
    groups: Annotated[list[Name], Field(min_length=2)] | Name | None = None
    count: Annotated[int, Field(ge=2, le=256)] | None = None
    # On a disk, in degrees.
    width: Annotated[float, Field(gt=0, lt=180)] | None = None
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
        return [template.replace("{}", str(number + 1)) for number in range(self.count or 0)]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.groups is None) == (self.width is None):
            raise ValueError("give either groups of the mesh, or for a disk count and width")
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
            raise ValueError(f"count is {self.count}, but there are {count} groups. Leave it out")
        if self.width and self.width * count >= 360:
            raise ValueError(
                f"width is in degrees, and must be below {360 / count:g} to leave gaps"
            )
        if isinstance(self.contact_impedance, list) and len(self.contact_impedance) != count:
            raise ValueError(f"contact_impedance takes one number, or {count}: one per electrode")
        if wrong := [number for number in self.ignore if not 1 <= number <= count]:
            raise ValueError(f"ignore names electrode {wrong[0]}. Number them from 1 to {count}")
        return self


class TankCalibration(Section):
    contacts: bool = False
    instrument: bool = False
    # How far the conductivity may change unseen after the reference: all over, and along the wall.
    drift: Share = 0.05
    wall: Share = 0.05


def check_tank(case: "Case") -> None:
    """Refuse the keys that the case's model would ignore."""
    electrodes, synthetic = case.electrodes, case.synthetic
    if (case.model.type == "eit") != (electrodes is not None):
        raise ValueError('model.type = "eit" and [electrodes] go together. Give both or neither')
    ours = {
        f"calibration.{name}": getattr(case.calibration, name) != field.default
        for name, field in TankCalibration.model_fields.items()
    }
    if electrodes is None:
        _refuse(
            ours | {"synthetic.reference": synthetic and synthetic.reference}, "is for eit only"
        )
        return
    foreign: dict[str, object] = {
        "[[experiment]]": case.experiment,
        "[time]": case.time,
        "model.coefficients": case.model.coefficients,
        "a second [[unknown]]": case.unknown[1:],
        "unknown.boundary": case.unknown[0].boundary,
    }
    for name in ("sensors", "boundary", "components"):
        foreign[f"synthetic.{name}"] = synthetic and getattr(synthetic, name)
    _refuse(foreign, "has no meaning for eit")
    meshes = [case.mesh, *([synthetic.mesh] if synthetic and synthetic.mesh else [])]
    if electrodes.width and any(mesh.shape != "disk" for mesh in meshes):
        raise ValueError('electrodes.width needs mesh.shape = "disk". Or name electrodes.groups')
    if synthetic:
        _refuse(ours | {"calibration.background": case.calibration.background}, "needs [data]")
    else:
        _refuse({"electrodes.injections": electrodes.injections}, "is for [synthetic] data only")


def _refuse(keys: Mapping[str, object], complaint: str) -> None:
    for key, given in keys.items():
        if given:
            raise ValueError(f"{key} {complaint}. Leave it out")
