"""What a survey's file holds, whatever its format."""

import re
from dataclasses import dataclass, field

import numpy as np

from resesop.errors import InputError
from resesop.inputs.memory_tables import TableSource

ELECTRODES = ("a", "b", "m", "n")
"""Current enters at A and leaves at B. The voltage is that of M against N."""
MAX_ELECTRODES = 2000
# Positions are one electrode's if they differ by less than this share of the shortest dipole.
_SAME_PLACE = 0.05
# Instruments mark a remote electrode by one of these coordinates,
_NINES = (999_999, 9_999_999, 99_999_999)
# or by one from this size on.
_INFINITE = 1e8


@dataclass(frozen=True, eq=False)
class SurveyFile:
    """Readings between numbered electrodes.

    Attributes:
        numbers: A row for each reading, with its A, B, M and N. They count from 1, and 0 is remote.
        rows: The line of each reading in the file.
        values: Those of these columns that the file has, NaN where a value is missing:
            `resistance` (Ω), `rhoa` (Ωm), `current` (A), `error` (a share), `ip` and `valid`.
        positions: The x, y and elevation of each electrode in metres, if the file has them.
        nominal: The positions for which `rhoa` was computed, if they are others.
        surface: Further points of the ground, like `positions`.
        is_numbered: Whether the numbers are the user's own, and do not follow from the positions.
    """

    path: TableSource
    numbers: np.ndarray
    rows: np.ndarray
    values: dict[str, np.ndarray]
    positions: np.ndarray | None = None
    nominal: np.ndarray | None = None
    surface: np.ndarray = field(default_factory=lambda: np.zeros((0, 3)))
    is_numbered: bool = False

    @property
    def nominal_positions(self) -> np.ndarray | None:
        return self.positions if self.nominal is None else self.nominal


def from_places(
    path: TableSource, places: np.ndarray, rows: np.ndarray, values: dict[str, np.ndarray]
) -> SurveyFile:
    """Number the electrodes along the line, given x, y and z for each reading's A, B, M and N."""
    if not len(rows):
        raise InputError(f"{path} has no readings. Export it again.")
    if np.isnan(places).any():
        raise InputError(
            f"{path}, row {rows[np.isnan(places).any(axis=(1, 2))][0]}: the position of an "
            "electrode is missing. Fill it in, or remove the row."
        )
    known = ~is_remote(places)
    distinct, place_of = np.unique(places[known], axis=0, return_inverse=True)
    if not 2 <= len(distinct) <= MAX_ELECTRODES:
        raise InputError(
            f"{path} has {len(distinct):,} electrode position(s), but a line has 2 to "
            f"{MAX_ELECTRODES:,}. Check the columns of the positions."
        )
    within = np.where(known[..., None], places, np.nan)
    apart = np.linalg.norm(within[:, :, None] - within[:, None], axis=3)
    tolerance = _SAME_PLACE * apart[apart > 0].min(initial=np.ptp(distinct, axis=0).max())
    first = (np.linalg.norm(distinct[:, None] - distinct, axis=2) <= tolerance).argmax(axis=1)
    kept, electrode_of = np.unique(first[first], return_inverse=True)
    numbers = np.zeros(known.shape, np.int64)
    numbers[known] = electrode_of[place_of] + 1
    return SurveyFile(path, numbers, rows, values, distinct[kept])


def is_remote(places: np.ndarray) -> np.ndarray:
    """Tell which positions stand for infinity. Their coordinates are along the last axis."""
    sizes = np.abs(places)
    return np.any((sizes >= _INFINITE) | np.isin(np.floor(sizes), _NINES), axis=-1)


def electrode_numbers(
    path: TableSource, columns: dict[str, np.ndarray], rows: np.ndarray, count: int = MAX_ELECTRODES
) -> np.ndarray:
    """Return the columns a, b, m and n as numbers of the `count` electrodes. Empty is remote."""
    numbers = np.column_stack([columns.get(name, 0 * rows) for name in ELECTRODES])
    numbers = np.where(np.isnan(numbers) & [False, True, False, True], 0, numbers)
    faulty = ~((numbers >= 0) & (numbers <= count) & (numbers == np.floor(numbers)))
    # Unless the last electrode is used, a remote A or M shows that they are numbered from 0.
    faulty[:, ::2] |= (numbers[:, ::2] == 0) & ((numbers[:, 1::2] == 0) | (numbers.max() < count))
    for reading, column in np.argwhere(faulty)[:1]:
        raise InputError(
            f"{path}, row {rows[reading]}, column '{ELECTRODES[column]}': "
            f"{numbers[reading, column]:g} is no electrode. Number them from 1 to "
            f"{count if count < MAX_ELECTRODES else 'their count'}; 0 stands for a remote B or N."
        )
    return numbers.astype(np.int64)


def leading_numbers(line: str) -> list[float]:
    """Return the numbers with which a line starts. A remark may follow them."""
    numbers = []
    for word in re.findall(r"[^\s,;#!|]+|[#!|]", line):
        try:
            numbers.append(float(word))
        except ValueError:
            break
    return numbers
