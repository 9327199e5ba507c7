"""The rows of a survey's files, and why some of them are not used."""

import logging
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pde_models.families.quadrupoles import REMOTE
from pde_models.geometry.mesh_data import Indices, Mask
from resesop.case.survey import SurveyCase, SurveyElectrodes
from resesop.data.outliers import MOST_NAMED
from resesop.errors import InputError
from resesop.families.survey.line import Line, make_line
from resesop.families.survey.reciprocals import joined
from resesop.inputs.surveys import SurveyFile, read_survey

logger = logging.getLogger(__name__)

# A reading has no signal on uniform ground if its four terms cancel to this share of the largest.
NO_SIGNAL = 1e-5


@dataclass(frozen=True, eq=False)
class Records:
    """All rows, of which those without a reason are used.

    Attributes:
        line: Their electrodes.
        file: Their values.
        names: What a message calls each.
        reasons: Why each is dropped, or an empty text. `drop` changes it.
    """

    line: Line
    file: SurveyFile
    names: list[str]
    reasons: NDArray[np.object_]

    @property
    def used(self) -> Indices:
        return np.flatnonzero(self.reasons == "")

    def drop(self, rows: Mask | Indices, reason: str) -> None:
        """Give this reason to those of the rows that have none yet. Refuse if none is left."""
        self.reasons[rows] = np.where(self.reasons[rows] == "", reason, self.reasons[rows])
        if not len(self.used):
            counts = "; ".join(f"{len(each):,} as {why}" for why, each in self.dropped().items())
            raise InputError(
                f"{self.file.path}: every reading is dropped: {counts}. Check its columns."
            )

    def dropped(self) -> dict[str, list[str]]:
        """Return the names of the dropped rows, by their reason."""
        return {
            reason: [self.names[n] for n in np.flatnonzero(self.reasons == reason)]
            for reason in dict.fromkeys(self.reasons)
            if reason
        }

    def warn_of_dropped(self) -> None:
        for reason, names in self.dropped().items():
            logger.warning(
                "%s: %d of %d readings are dropped, as %s: %s%s.",
                *(self.file.path, len(names), len(self.names), reason),
                *(", ".join(names[:MOST_NAMED]), " and others" * (len(names) > MOST_NAMED)),
            )


def read_records(case: SurveyCase) -> Records:
    """Read the data, and drop the rows that have no usable value."""
    assert case.data is not None
    file = _with_values(read_survey(case.data.source, case.data.columns))
    origins = [""] * len(file.rows)
    if path := case.data.reciprocal:
        other = _with_values(read_survey(path, case.data.columns))
        file, origins = joined(file, other), origins + [f" of {path.name}"] * len(other.rows)
    if np.nan_to_num(file.values.get("ip", 0.0)).any():
        logger.warning(
            "%s: the chargeability (induced polarization) is set aside. Only the resistivity is "
            "inverted.",
            file.path,
        )
    records = records_of(file, case.electrodes, origins)
    if "valid" in file.values:
        records.drop(file.values["valid"] == 0, "they are marked as not valid")
    values = file.values.get("resistance", file.values.get("rhoa"))
    assert values is not None
    records.drop(~np.isfinite(values) | (values == 0), "their value is missing or 0")
    return records


def records_of(file: SurveyFile, section: SurveyElectrodes | None, origins: list[str]) -> Records:
    """Place the electrodes, and drop the rows whose electrodes cannot give a reading."""
    line = make_line(file, section)
    names = [
        f"row {row}{origin} ({electrodes})"
        for row, origin, electrodes in zip(file.rows, origins, labels(file.numbers), strict=True)
    ]
    records = Records(line, file, names, np.full(len(names), "", object))
    ignored = section.ignore if section else []
    if wrong := [number for number in ignored if not 1 <= number <= file.numbers.max()]:
        raise InputError(
            f"electrodes.ignore names electrode {wrong[0]}. Number them from 1 to "
            f"{file.numbers.max()}."
        )
    records.drop(np.isin(file.numbers, ignored).any(axis=1), "electrodes.ignore names an electrode")
    ordered = np.sort(line.survey.indices, axis=1)
    twice = (ordered[:, 1:] == ordered[:, :-1]) & (ordered[:, 1:] != REMOTE)
    records.drop(twice.any(axis=1), "they name an electrode twice")
    nearest = line.survey.distances().min(axis=1)
    with np.errstate(invalid="ignore"):
        has_signal = 2 * np.pi * nearest * np.abs(line.survey.flat_resistances()) > NO_SIGNAL
    records.drop(~has_signal, "their geometric factor is infinite")
    return records


def labels(numbers: Indices) -> list[str]:
    """Return each reading's electrodes as a text, in the order A, B, M, N."""
    return [" ".join(map(str, each)) for each in numbers.tolist()]


def _with_values(file: SurveyFile) -> SurveyFile:
    if not file.values.keys() & {"resistance", "rhoa"}:
        raise InputError(
            f"{file.path} has no measured values. It needs a column r (the resistance) or rhoa "
            "(the apparent resistivity), or u and i. In a table, data.columns can name others."
        )
    return file
