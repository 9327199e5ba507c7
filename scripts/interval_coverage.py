"""Print the table of docs/uncertainty.md: how often the 90 % intervals hold known truths.

It takes about 20 minutes. Arguments choose the rows whose problem or truth contains one of them.
"""

import logging
import sys
import tempfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import spatial, special

import resesop
from pde_models.geometry.mesh_data import Floats

# A truth is a function of points in the unit square. That of a coefficient is its logarithm.
type Truth = Callable[[np.random.Generator], Floats]
type Case = dict[str, Any]

CELLS = 32
# Truths are drawn at the nodes of the finer mesh that makes the data.
AXIS = np.linspace(0, 1, 2 * CELLS + 1)
POINTS = np.column_stack([each.ravel() for each in np.meshgrid(AXIS, AXIS)])
DEVIATION = 0.5
CORRELATIONS: dict[str, Callable[[Floats], Floats]] = {
    "prior": lambda d: np.where(d > 0, d / 0.15 * special.k1(np.maximum(d, 1e-9) / 0.15), 1),
    "gaussian": lambda d: np.exp(-((d / 0.2) ** 2)),
    "exponential": lambda d: np.exp(-d / 0.3),
}


@cache
def _root(correlation: str) -> Floats:
    matrix = CORRELATIONS[correlation](spatial.distance.cdist(POINTS, POINTS))
    return np.linalg.cholesky(matrix + 1e-9 * np.eye(len(POINTS)))


def random_field(correlation: str, generator: np.random.Generator) -> Floats:
    """Draw from the dense covariance, with none of the product's code."""
    return DEVIATION * _root(correlation) @ generator.standard_normal(len(POINTS))


def facies(generator: np.random.Generator) -> Floats:
    return DEVIATION * np.sign(random_field("gaussian", generator))


def discs(generator: np.random.Generator) -> Floats:
    centres, radii = generator.uniform(0.2, 0.8, (2, 2)), generator.uniform(0.1, 0.2, 2)
    return np.asarray((spatial.distance.cdist(POINTS, centres) < radii) @ [1.0, -1.0])


TRUTHS: dict[str, Truth] = {
    "from the prior": partial(random_field, "prior"),
    "smoother: Gaussian covariance": partial(random_field, "gaussian"),
    "rougher: exponential covariance": partial(random_field, "exponential"),
    "sharp: two facies": facies,
    "sharp: two discs": discs,
}
_SIDES = [{"left": 1, "right": 0}, {"bottom": 1, "top": 0}]
DIFFUSION: Case = {
    "mesh": {"shape": "square", "cells": CELLS},
    "model": {"type": "diffusion"},
    "unknown": {"initial": 1, "transform": "log", "norm": "H1"},
    "experiment": [
        *({"dirichlet": each} for each in _SIDES),
        {"source": 10, "dirichlet": {"boundary": 0}},
    ],
    "synthetic": {"sensors": 8, "noise": 0.005},
}
TANK: Case = {
    "mesh": {"shape": "disk", "size": 0.5, "origin": [0.5, 0.5], "cells": 20},
    "model": {"type": "eit"},
    "electrodes": {"count": 16, "width": 11.25},
    "unknown": {"initial": 1, "transform": "log", "norm": "H1"},
    "synthetic": {"reference": True, "noise": 0.01},
}
SURVEY: Case = {
    "model": {"type": "ert"},
    "electrodes": {"count": 33, "spacing": 1 / 32},
    "synthetic": {"array": ["wenner", "dipole-dipole"], "noise": 0.02},
}
# Each problem with the number of truths of each kind.
PROBLEMS = {"diffusion": (DIFFUSION, 50), "tank": (TANK, 10), "survey": (SURVEY, 10)}
# A survey's section is judged down to this share of its line.
DEPTH = 0.15


def trial(case: Case, truth: Truth, seed: int) -> tuple[float, float] | None:
    """Return the share of points whose truth is in the interval, and the median half-width."""
    values = np.exp(truth(np.random.default_rng(seed)))
    table, points = np.column_stack([POINTS, values]), POINTS
    judged = np.linalg.norm(POINTS - 0.5, axis=1) < (0.49 if case is TANK else 1)
    if case is SURVEY:
        points, judged = POINTS - [0, 1], POINTS[:, 1] >= 1 - DEPTH
        table = _continued(points, values)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "truth.csv")
        np.savetxt(file, table, delimiter=",", header="x,y,value", comments="")
        changes = {"synthetic.truth": {"file": str(file)}, "synthetic.seed": seed}
        result = resesop.run(case, changes=changes | {"uncertainty.level": 0.9})
    if result.summary["uncertainty"]["withheld"]:
        return None
    lower, upper = (result.sample(points[judged], end=end) for end in ("lower", "upper"))
    holds = (lower <= values[judged]) & (values[judged] <= upper)
    return holds.mean(), np.median(np.log(upper / lower)) / 2


def _continued(points: Floats, values: Floats) -> Floats:
    """Return a table in which the values on the square's edges go on far beyond them."""
    far = np.where(points == [0, -1], -100, np.where(points == [1, np.nan], 100, points))
    table = np.column_stack([np.vstack([points, far]), np.tile(values, 2)])
    corners = [[-100, 0, 1], [100, 0, 1], [-100, -100, 1], [100, -100, 1]]
    return np.unique(np.vstack([table[np.abs(table[:, 0]) < 50], corners]), axis=0)


def main(words: list[str]) -> None:
    logging.disable(logging.WARNING)
    print("| problem | truth | runs | coverage | worst run | half-width of the logarithm |")
    print("|---" * 6 + "|")
    for problem, (case, count) in PROBLEMS.items():
        for name, truth in TRUTHS.items():
            if words and not any(word in f"{problem} {name}" for word in words):
                continue
            trials = [each for seed in range(count) if (each := trial(case, truth, seed))]
            shares, widths = np.transpose(trials)
            runs = f"{count}" if len(trials) == count else f"{len(trials)} of {count}"
            figures = f"{100 * shares.mean():.0f} % | {100 * shares.min():.0f} %"
            print(
                f"| {problem} | {name} | {runs} | {figures} | {np.median(widths):.2f} |", flush=True
            )


if __name__ == "__main__":
    main(sys.argv[1:])
