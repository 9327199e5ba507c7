"""Readings of electrical impedance tomography, each with the current and pattern that gave it."""

import logging
from collections import defaultdict, deque
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from string import ascii_lowercase

import numpy as np

from resesop.errors import InputError
from resesop.inputs.matlab import is_matlab, read_variables
from resesop.inputs.memory_tables import MemoryTable, TableSource
from resesop.inputs.optional_columns import CURRENT, SIGMA, find_optional, unit_prefix
from resesop.inputs.tables import Table
from resesop.inputs.tank_table import MAX_ELECTRODES, PAIR_COLUMNS, read_tank_table

log = logging.getLogger(__name__)

MAX_CURRENT_IMBALANCE = 1e-3
"""The largest |sum of currents| / sum of |currents| of an injection that counts as rounding."""
MATCH_TOLERANCE = 1e-4
"""Currents or patterns that differ by less, relative to the largest entry, are the same."""
_NEGLIGIBLE_IMBALANCE = 1e-14  # a smaller relative imbalance is left uncorrected

_MATLAB_NAMES = {
    "currents": ("Inj", "Injref", "CurrentPattern"),
    "patterns": ("Mpat", "Mpatref", "MeasPattern"),
    "readings": ("Uel", "Uelref"),
}


@dataclass(frozen=True, eq=False)
class TankReadings:
    """Reading k is `patterns[:, pattern[k]] @ U`, where `currents[:, injection[k]]` causes U."""

    path: TableSource
    currents: np.ndarray
    """Electrodes × injections. Each column sums to zero."""
    patterns: np.ndarray
    """Electrodes × measurement patterns."""
    injection: np.ndarray
    pattern: np.ndarray
    value: np.ndarray
    sigma: np.ndarray | None = None


def read_tank(
    path: TableSource,
    electrodes: int | None = None,
    needs_sigma: bool = True,
    headings: Mapping[str, str | list[str]] | None = None,
) -> TankReadings:
    """Read a .mat file of matrices, or a table with a row per reading.

    A file must fit the number of `electrodes`, if that is given. Without it, a table of
    electrode pairs is taken to have as many as its highest electrode number.
    `needs_sigma` is false if the noise is stated elsewhere: no other heading then stands for sigma.
    `headings` is data.columns.
    """
    if isinstance(path, MemoryTable) or not is_matlab(path):
        readings = _from_rows(read_tank_table(path, headings or {}), electrodes, needs_sigma)
    elif headings:
        raise InputError(f"{path} holds matrices, which have no headings. Leave data.columns out.")
    else:
        readings = _read_matrices(path)
    if electrodes is not None and len(readings.currents) != electrodes:
        raise InputError(
            f"{path} is for {len(readings.currents)} electrodes, but the model has {electrodes}. "
            "Correct the model's electrodes, or name another file."
        )
    # A potential exists only if the currents sum to zero, so distribute the remainder from
    # rounding over the driven electrodes.
    size, excess = np.abs(readings.currents), readings.currents.sum(axis=0)
    total = size.sum(axis=0)
    unbalanced = abs(excess) > _NEGLIGIBLE_IMBALANCE * total
    share = np.divide(excess, total, out=np.zeros_like(total), where=unbalanced)
    return replace(readings, currents=readings.currents - share * size)


def match_readings(a: TankReadings, b: TankReadings) -> tuple[np.ndarray, np.ndarray]:
    """Return indices into `a` and `b` of the readings with the same currents and pattern.

    The pairs come in the order of `a`. Repeats of a reading are paired in order.
    """
    currents_a, currents_b = _common_labels(a.currents, b.currents)
    patterns_a, patterns_b = _common_labels(a.patterns, b.patterns)
    unpaired: defaultdict[tuple[int, int], deque[int]] = defaultdict(deque)
    for index, key in enumerate(zip(currents_b[b.injection], patterns_b[b.pattern], strict=True)):
        unpaired[key].append(index)
    keys = zip(currents_a[a.injection], patterns_a[a.pattern], strict=True)
    pairs = [(index, unpaired[key].popleft()) for index, key in enumerate(keys) if unpaired[key]]
    if not pairs:
        raise InputError(
            f"{a.path} and {b.path} have no reading with the same currents and measurement "
            "pattern. Check that both number the electrodes alike and use one unit of current."
        )
    in_a, in_b = np.array(pairs).T
    return in_a, in_b


def _common_labels(a: np.ndarray, b: np.ndarray) -> list[np.ndarray]:
    """Label the columns of two matrices so that those that agree up to rounding share a label."""
    from scipy.spatial import KDTree

    count = max(len(a), len(b))
    vectors = np.vstack([np.pad(m.T, ((0, 0), (0, count - len(m)))) for m in (a, b)])
    radius = MATCH_TOLERANCE * np.abs(vectors).max(axis=1)
    neighbours = KDTree(vectors).query_ball_point(vectors, radius, p=np.inf)
    return np.split(np.array([min(near) for near in neighbours]), [a.shape[1]])


def _unbalanced(currents: np.ndarray) -> np.ndarray:
    return np.abs(currents.sum(axis=0)) > MAX_CURRENT_IMBALANCE * np.abs(currents).sum(axis=0)


def _read_matrices(path: Path) -> TankReadings:
    variables = read_variables(path)
    (currents_name, currents), (patterns_name, patterns), (name, values) = (
        _matrix(path, variables, role) for role in _MATLAB_NAMES
    )
    if len(currents) != len(patterns):
        raise InputError(
            f"{path}: {currents_name} has {len(currents)} rows and {patterns_name} has "
            f"{len(patterns)}. Give both one row per electrode; one may need transposing."
        )
    if len(columns := np.flatnonzero(_unbalanced(currents))):
        raise InputError(
            f"{path}: column {columns[0] + 1} of {currents_name} sums to "
            f"{currents[:, columns[0]].sum():.3g}, not to zero. Give it one row per electrode, "
            "with the current that leaves as negative."
        )
    values = _by_injection(f"{path}: {name}", values, currents.shape[1], patterns.shape[1])
    kept = ~np.isnan(values)
    if not kept.any():
        raise InputError(f"{path}: every reading in {name} is NaN. Name a file that has readings.")
    if skipped := int((~kept).sum()):
        log.warning("%s: skipped %d of %d readings, which are NaN.", path, skipped, kept.size)
    injection, pattern = np.nonzero(kept)
    return TankReadings(path, currents, patterns, injection, pattern, values[kept])


def _matrix(path: Path, variables: dict[str, np.ndarray], role: str) -> tuple[str, np.ndarray]:
    names = _MATLAB_NAMES[role]
    name = next(
        (name for known in names for name in variables if name.lower() == known.lower()), ""
    )
    if not name:
        raise InputError(
            f"{path} has no {role} among its arrays ({', '.join(variables) or 'none'}). "
            f"Save them as {' or '.join(names)}."
        )
    array = variables[name]
    if array.dtype.kind == "c" and not array.imag.any():
        array = array.real
    if array.dtype.kind not in "biuf" or array.ndim != 2 or not array.size:
        raise InputError(
            f"{path}: {name} is not a matrix of real numbers. "
            "Save one frame, and of complex readings the real part."
        )
    array = array.astype(np.float64)
    if len(faults := np.argwhere(np.isinf(array) if role == "readings" else ~np.isfinite(array))):
        row, column = faults[0]
        raise InputError(
            f"{path}: {name}({row + 1}, {column + 1}) is {array[row, column]}. "
            "Give it a finite value; only a missing reading may be NaN."
        )
    return name, array


def _by_injection(place: str, values: np.ndarray, injections: int, patterns: int) -> np.ndarray:
    """Return the readings as a matrix with a row per injection."""
    if 1 in values.shape and values.size == injections * patterns:
        return values.reshape(injections, patterns)
    if values.shape not in ((injections, patterns), (patterns, injections)):
        raise InputError(
            f"{place} is {values.shape[0]} × {values.shape[1]}, but there are {patterns} patterns "
            f"and {injections} injections. Give one reading for each pair, NaN if it is missing."
        )
    if injections == patterns and not np.array_equal(values, values.T, equal_nan=True):
        raise InputError(
            f"{place} is square, so its rows may be injections or patterns. Save it as a vector, "
            "one injection after the other: Uel(:) if each column is an injection."
        )
    return values if len(values) == injections else values.T


def _from_rows(table: Table, electrodes: int | None, needs_sigma: bool) -> TankReadings:
    table.require_same_unit("value", "sigma")
    has_vectors = not table.columns.keys() >= set(PAIR_COLUMNS)
    table = find_optional(table, [CURRENT] * (not has_vectors) + [SIGMA] * needs_sigma)
    _warn_of_prefixes(table)
    driven, measured = (
        _from_electrode_columns(table) if has_vectors else _from_pair_columns(table, electrodes)
    )
    value, sigma = table.columns["value"], table.columns.get("sigma")
    if sigma is not None:
        _refuse_rows(table, sigma <= 0, "column 'sigma': the value must be above zero. Correct it.")
    # Adding zero turns -0.0 into 0.0.
    currents, injection = np.unique(driven + 0.0, axis=0, return_inverse=True)
    patterns, pattern = np.unique(measured + 0.0, axis=0, return_inverse=True)
    injection, pattern = injection.ravel(), pattern.ravel()
    order = np.lexsort((value if sigma is None else sigma, value, pattern, injection))
    return TankReadings(
        path=table.path,
        currents=currents.T,
        patterns=patterns.T,
        injection=injection[order],
        pattern=pattern[order],
        value=value[order],
        sigma=None if sigma is None else sigma[order],
    )


def _warn_of_prefixes(table: Table) -> None:
    """Warn of milliamperes beside volts, or the like, which scale the conductivity."""
    current = table.units.get("current") or table.units.get("current1", "")
    voltage = table.units.get("value", "")
    prefixes = {unit_prefix(current, "A"), unit_prefix(voltage, "V")}
    if None not in prefixes and len(prefixes) > 1:
        log.warning(
            "%s: the currents are in %s and the values in %s. Units are not converted, so the "
            "conductivity has %s/%s in place of siemens. For siemens, give A and V, or mA and mV.",
            *(table.path, current, voltage, current, voltage),
        )


def _from_pair_columns(table: Table, electrodes: int | None) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's currents and pattern, from the numbers of its four electrodes."""
    highest = electrodes or MAX_ELECTRODES
    for name in PAIR_COLUMNS:
        numbers = table.columns[name]
        _refuse_rows(
            table,
            (numbers < 1) | (numbers > highest) | (numbers % 1 != 0),
            f"column '{name}': there is no such electrode. Number them from 1 to {highest}.",
        )
    identity = np.eye(electrodes or int(max(table.columns[name].max() for name in PAIR_COLUMNS)))

    def dipoles(positive: str, negative: str) -> np.ndarray:
        first, second = (table.columns[name].astype(int) - 1 for name in (positive, negative))
        message = f"column '{negative}': it is the same electrode as '{positive}'. Correct one."
        _refuse_rows(table, first == second, message)
        return identity[first] - identity[second]

    current = table.columns.get("current", np.ones(len(table.rows)))
    return current[:, None] * dipoles("source", "sink"), dipoles("plus", "minus")


def _from_electrode_columns(table: Table) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's currents and pattern, from a column per electrode."""
    numbered = {name for name in table.columns if name[-1].isdigit()}
    count = min(max(int(name.lstrip(ascii_lowercase)) for name in numbered), MAX_ELECTRODES)
    current_names, measure_names = (
        [f"{kind}{k + 1}" for k in range(count)] for kind in ("current", "measure")
    )
    given = numbered | ({"current"} & table.columns.keys())
    expected = {*current_names, *measure_names}
    if mismatched := sorted(given - expected) or sorted(expected - given):
        problem = "surplus" if mismatched[0] in given else "absent"
        raise InputError(
            f"{table.path}: the column '{mismatched[0]}' is {problem}. "
            f"Give one current and one measure column per electrode, numbered from 1, for at most "
            f"{MAX_ELECTRODES}."
        )
    table.require_same_unit(*current_names)
    driven, measured = (
        np.array([table.columns[n] for n in names]) for names in (current_names, measure_names)
    )
    _refuse_rows(
        table,
        _unbalanced(driven),
        f"columns 'current1' to 'current{count}': the currents do not sum to zero. "
        "Give the current that leaves as negative, and at least four digits.",
    )
    return driven.T, measured.T


def _refuse_rows(table: Table, at_fault: np.ndarray, message: str) -> None:
    if at_fault.any():
        raise InputError(f"{table.path}, row {table.rows[at_fault][0]}, {message}")
