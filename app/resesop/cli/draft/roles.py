"""Decide what each column of a table means, as far as its heading and its cells tell."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from resesop.cli.draft.contents import Contents, standard_columns
from resesop.inputs.columns import ColumnFinder, name_key, split_unit
from resesop.inputs.optional_columns import SIGMA
from resesop.inputs.tables import UnusedColumn

# Headings that a run does not recognize by itself, but whose meaning is plain.
_USUAL_HEADINGS = {
    "experiment": r"(experiment|exp|(pumping)?test|loadcase|scenario)(name|id|no|nr|number)?\.?",
    "x": r"easting|east|utm[ex]|x-?(coord|coordinate|pos|position)|(coord|pos|position)x",
    "y": r"northing|north|utm[ny]|y-?(coord|coordinate|pos|position)|(coord|pos|position)y",
    "z": r"z-?(coord|coordinate|pos|position)|(coord|pos|position)z",
}


@dataclass
class Roles:
    contents: Contents
    headings: dict[str, str] = field(default_factory=dict)
    """The heading of each standard column that was found."""
    candidates: dict[str, list[str]] = field(default_factory=dict)
    """For each standard column that the user must choose, its possible headings, the best first."""
    sensors: list[str] = field(default_factory=list)
    """The names of the sensors, if the table lacks their coordinates."""
    times: list[str] = field(default_factory=list)
    """The headings of times and dates, which a run may join."""
    repeats: int = 0
    """How many rows repeat the place, time and experiment of another."""

    @property
    def spare(self) -> list[str]:
        """The headings that have no role."""
        taken = {*self.headings.values(), *self.sensors, *self.times}
        return [heading for heading in self.contents.columns if heading not in taken]

    def names_in(self, role: str) -> list[str]:
        """Return the different names in a column, or in its best candidate, in the file's order."""
        heading = self.headings.get(role) or next(iter(self.candidates.get(role, [])), "")
        cells = self.contents.names[heading].tolist() if heading else []
        return list(filter(None, dict.fromkeys(cells)))

    def distinct(self, headings: Iterable[str]) -> int:
        """Return the number of different rows in these columns."""
        cells = (self.contents.names.get(h, self.contents.columns[h]).tolist() for h in headings)
        return len(set(zip(*cells, strict=True))) or 1


def assign_roles(contents: Contents, axes: str) -> Roles:
    roles = Roles(contents)
    _by_headings(roles, axes)
    times = [heading for heading in contents.columns if _time_among([heading], axes)]
    if "time" in roles.headings and roles.distinct(times) == 1:
        del roles.headings["time"]
    roles.times = times
    numeric = [heading for heading in roles.spare if contents.is_numeric(heading)]
    if not roles.headings.keys() & set(axes):
        _find_sensors(roles, axes, numeric)
        if roles.sensors and "sensor" not in roles.headings:
            return roles
    if not roles.sensors:
        roles.candidates |= {axis: numeric for axis in axes if axis not in roles.headings}
    places = [roles.headings[name] for name in (*axes, "sensor") if name in roles.headings]
    errors = [heading for heading in numeric if _names_an_error(heading)]
    if "value" not in roles.headings:
        _find_value(roles, [each for each in numeric if each in roles.spare and each not in errors])
    if errors and "sigma" not in roles.headings:
        _find_sigma(roles, errors)
    _find_experiments(roles, places, errors)
    return roles


def _matches(headings: list[str], axes: str) -> dict[str, list[str]]:
    """Return the headings that a run takes for each standard column."""
    found = ColumnFinder(standard_columns(axes)).match(headings)
    return {name: [headings[index] for index in indices] for name, indices in found.items()}


def _time_among(headings: list[str], axes: str) -> list[str]:
    """A run takes T for the time, but it may be a temperature."""
    others = [heading for heading in headings if split_unit(heading)[0].strip() != "T"]
    return _matches(others, axes).get("time", [])


def _by_headings(roles: Roles, axes: str) -> None:
    headings = list(roles.contents.columns)
    found = _matches(headings, axes)
    for name in ("experiment", *axes):
        usual = [h for h in headings if re.fullmatch(_USUAL_HEADINGS[name], _key(h))]
        found.setdefault(name, usual)
    found["time"] = _time_among(headings, axes)
    for name, matching in found.items():
        if len(matching) == 1:
            roles.headings[name] = matching[0]
        elif matching:
            roles.candidates[name] = matching


def _key(heading: str) -> str:
    return name_key(split_unit(heading)[0])


def _names_an_error(heading: str) -> bool:
    return bool(re.fullmatch(SIGMA.spellings, re.sub(r"[\W_]", "", _key(heading))))


def _find_sensors(roles: Roles, axes: str, numeric: list[str]) -> None:
    """Recognize a table that names its sensors, in a column or in its headings."""
    texts = [h for h in roles.spare if h not in numeric]
    has_no_coordinates = len(numeric) + ("value" in roles.headings) <= len(axes)
    experiments = [roles.headings["experiment"]] if "experiment" in roles.headings else []
    if has_no_coordinates and "sensor" not in roles.headings and len(texts) == 1:
        roles.headings["sensor"] = texts[0]
    if has_no_coordinates and "sensor" in roles.headings:
        roles.sensors = roles.names_in("sensor")
    elif "time" in roles.headings and not roles.headings.keys() & {"sensor", "value"}:
        is_a_log = roles.distinct(roles.times + experiments) == roles.contents.rows
        roles.sensors = numeric if is_a_log else []


def _find_value(roles: Roles, numeric: list[str]) -> None:
    if len(numeric) == 1 and not roles.candidates.keys() & set("xyz"):
        roles.headings["value"] = numeric[0]
    else:
        roles.candidates.setdefault("value", numeric)


def _find_sigma(roles: Roles, errors: list[str]) -> None:
    """Take a column of errors only where a run would: if its unit and its numbers fit."""
    table, heading = roles.contents.table, errors[0]
    column = UnusedColumn(heading, table.units.get(heading, ""), roles.contents.columns[heading])
    of_values = replace(
        table, units={"value": table.units.get(roles.headings.get("value", ""), "")}
    )
    if len(errors) == 1 and SIGMA.fits(column, of_values):
        roles.headings["sigma"] = heading
    else:
        roles.candidates["sigma"] = errors


def _find_experiments(roles: Roles, places: list[str], errors: list[str]) -> None:
    """Offer the columns that split the rows into groups. They might number repeats instead."""
    rows = roles.contents.rows
    kinds = [roles.headings[n] for n in ("quantity", "component") if n in roles.headings]
    reading = places + roles.times + kinds
    if "experiment" in roles.headings:
        reading.append(roles.headings["experiment"])
    elif "experiment" not in roles.candidates:
        place_count = roles.distinct(places)

        def splits(heading: str) -> bool:
            count = roles.distinct([heading])
            # A column that the place determines describes the sensor, if any sensor is read twice.
            describes_sensor = (
                place_count < rows and roles.distinct([*places, heading]) == place_count
            )
            return heading not in errors and 1 < count <= rows / 2 and not describes_sensor

        def merit(heading: str) -> tuple[int, bool, int]:
            is_numeric = roles.contents.is_numeric(heading)
            return -roles.distinct([*reading, heading]), is_numeric, roles.distinct([heading])

        if splitting := sorted(filter(splits, roles.spare), key=merit):
            roles.candidates["experiment"] = splitting
    if places and not roles.candidates.keys() & {"experiment", *"xyz"}:
        roles.repeats = rows - roles.distinct(reading)


def points_of(roles: Roles, axes: str) -> np.ndarray:
    """Return the different places of the readings, or none unless their columns are known."""
    headings = [roles.headings.get(axis, "") for axis in axes]
    if not all(heading and roles.contents.is_numeric(heading) for heading in headings):
        return np.zeros((0, len(axes)))
    points = np.column_stack([roles.contents.columns[heading] for heading in headings])
    return np.unique(points[np.isfinite(points).all(axis=1)], axis=0)
