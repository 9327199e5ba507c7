"""Small surveys over layered ground, whose readings are known exactly, and their files."""

from mpi4py import MPI

import numpy as np

import resesop
from resesop.case.loading import load_case
from resesop.families.survey.arrays import standard_readings
from resesop.running.job import Job

COUNT, SPACING = 12, 2.0
X = SPACING * np.arange(COUNT)
NUMBERS = standard_readings(["wenner", "dipole-dipole"], COUNT)
SIMULATED = {
    "model": {"type": "ert"},
    "electrodes": {"count": COUNT, "spacing": SPACING},
    "synthetic": {
        "truth": "100 * exp(-exp(-((x - 10)^2 + (y + 2)^2) / 9))",
        "noise": 0.01,
        "refine": 0,
    },
}


def resistances(numbers=NUMBERS, x=X, upper=100.0, lower=30.0, depth=3.0):
    """Return the readings over two layers, by the series of images."""
    places = np.r_[np.inf, x][numbers]
    images = np.arange(1, 3000)
    reflections = ((lower - upper) / (lower + upper)) ** images

    def potential(source, sensor):
        with np.errstate(invalid="ignore"):
            r = np.nan_to_num(
                np.abs(places[:, source] - places[:, sensor]), nan=np.inf, posinf=np.inf
            )
        r, each = np.unique(r, return_inverse=True)
        series = (reflections / np.hypot(r[:, None], 2 * depth * images)).sum(axis=1)
        return (upper / (2 * np.pi) * (1 / r + 2 * series))[each]

    return potential(0, 2) - potential(0, 3) - potential(1, 2) + potential(1, 3)


def apparent(numbers=NUMBERS, x=X, **layers):
    return resistances(numbers, x, **layers) / resistances(numbers, x, 1.0, 1.0)


def noisy(values, share, seed=0):
    return values * np.exp(np.random.default_rng(seed).normal(0, share, len(values)))


def rows_of(*columns, separator=" "):
    return [separator.join(f"{value:.10g}" for value in row) for row in np.column_stack(columns)]


def unified(numbers=NUMBERS, places=None, axes="x z", **columns):
    """Return the lines of a file in the unified format. By default it has exact resistances."""
    places = np.column_stack([X, 0 * X]) if places is None else places
    columns = columns or {"r": resistances(numbers)}
    return [
        f"{len(places)}# Number of electrodes",
        f"# {axes}",
        *rows_of(places),
        f"{len(numbers)}# Number of data",
        f"# a b m n {' '.join(columns)}",
        *rows_of(numbers, *columns.values()),
    ]


def save(path, lines):
    path.write_text("\n".join(lines) + "\n")
    return path


def case_for(path):
    return {"model": {"type": "ert"}, "data": {"file": path}}


def run(folder, lines, changes=None, out=None, **options):
    """Invert a file of these lines."""
    return resesop.run(case_for(save(folder / "line.dat", lines)), out, changes=changes, **options)


def read(folder, lines, changes=None):
    """Return the result at the start, which has the readings as they would be fitted."""
    return run(folder, lines, {"solver.max_iterations": 0, **(changes or {})})


def build(case, changes=None):
    return Job(load_case(case, changes), MPI.COMM_WORLD)


def warning(result, words):
    """Return the one warning that has these words."""
    (found,) = [each for each in result.summary["warnings"] if words in each]
    return found
