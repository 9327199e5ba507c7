"""A case as a forward solve takes it: without calibration, and perhaps without data."""

from collections.abc import Mapping
from typing import Any

from resesop.case.loading import Source, read_case, validate_case
from resesop.case.schema import Case
from resesop.errors import InputError


def load_for_simulation(source: Source, changes: Mapping[str, Any] | None) -> tuple[Case, bool]:
    """Return the case, and whether it has [data] or [synthetic].

    One with neither gets synthetic data of unknown.initial, without noise and on its own mesh.
    """
    table, folder, origin = read_case(source, changes)
    has_data = any(table.get(section) is not None for section in ("data", "synthetic"))
    if not has_data:
        table = table | {"synthetic": {"truth": 1.0, "refine": 0}, "calibration": {}}
    case = validate_case(table, folder, origin)
    update: dict[str, Any] = {"calibration": case.calibration.turned_off()}
    if case.data:
        # A δ of 0 saves the estimate of the noise, which needs a start that is near the data.
        update["data"] = case.data.model_copy(update={"reference": None, "delta": 0.0})
    if case.synthetic and not has_data:
        update["synthetic"] = case.synthetic.model_copy(update={"truth": _starts(case, origin)})
    return case.model_copy(update=update), has_data


def _starts(case: Case, origin: str) -> dict[str, Any]:
    starts = {n: each.initial for n, each in zip(case.unknown_names, case.unknown, strict=True)}
    if any(each is None for each in starts.values()):
        raise InputError(f"{origin}: give unknown.initial, or [data], or [synthetic] with a truth.")
    return starts
