"""Print the table of docs/uncertainty.md: how often the 90 % intervals hold known truths.

It takes about 10 minutes. Arguments choose the rows whose problem or truth contains one of them.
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
from pde_models.geometry.groups import cell_volumes
from pde_models.geometry.mesh_data import Floats

# Draws the logarithm of a coefficient at `POINTS`.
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
    "sharp: discs of contrast 100": lambda generator: np.log(100) * discs(generator),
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
JUDGED: dict[str, Callable[[Floats, Floats], Any]] = {
    "diffusion": lambda x, y: x >= 0,
    "eit": lambda x, y: np.hypot(x - 0.5, y - 0.5) < 0.49,
    "ert": lambda x, y: y >= 1 - DEPTH,
}
# The values on the square's edges go on for this many widths, as a survey's mesh does.
PADDING = 5


def trial(case: Case, truth: Truth, seed: int) -> tuple[float, float, float] | None:
    """Return the shares of points and of means that the intervals hold, and their half-width."""
    logarithms = truth(np.random.default_rng(seed)).reshape(len(AXIS), -1)
    kind = case["model"]["type"]
    corner = np.array([0, -1 if kind == "ert" else 0])
    margin = PADDING + 0.5 / (len(AXIS) - 1)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "truth.npy")
        np.save(file, np.exp(np.pad(logarithms[::-1], PADDING * (len(AXIS) - 1), "edge")))
        raster = {"file": file, "bounds": np.add.outer(corner, [-margin, 1 + margin]).tolist()}
        changes = {"synthetic.truth": raster, "synthetic.seed": seed, "uncertainty.level": 0.9}
        result = resesop.run(case, changes=changes)
    if result.summary["uncertainty"]["withheld"]:
        return None
    judged = JUDGED[kind](*POINTS.T)
    values, points = np.exp(logarithms.ravel()[judged]), POINTS[judged] + corner
    lower, upper = (result.sample(points, end=end) for end in ("lower", "upper"))
    holds = (lower <= values) & (values <= upper)
    return holds.mean(), _means_held(result, kind), np.median(np.log(upper / lower)) / 2


def _means_held(result: resesop.Result, kind: str) -> float:
    """Return the share of intervals that hold the geometric mean over a quarter of the width."""
    (field,), mesh = result.fields.values(), result.mesh
    assert field.truth is not None
    volumes = np.bincount(mesh.cells.ravel(), cell_volumes(mesh).repeat(mesh.cells.shape[1]))
    bottom, (x, y), held = -DEPTH if kind == "ert" else 0, mesh.points.T, []
    for left in 0, 0.25, 0.5, 0.75:
        _, lower, upper = result.mean_interval(f"{left} <= x <= {left + 0.25} and y >= {bottom}")
        weights = volumes * ((left <= x) & (x <= left + 0.25) & (y >= bottom))
        held.append(lower <= np.exp(np.average(np.log(field.truth), weights=weights)) <= upper)
    return float(np.mean(held))


def main(words: list[str]) -> None:
    logging.disable(logging.WARNING)
    print("| problem | truth | runs | points held | in the worst run | means held | half-width |")
    print("|---" * 7 + "|")
    for problem, (case, count) in PROBLEMS.items():
        for name, truth in TRUTHS.items():
            if words and not any(word in f"{problem} {name}" for word in words):
                continue
            trials = [each for seed in range(count) if (each := trial(case, truth, seed))]
            points, means, widths = np.transpose(trials)
            runs = f"{count}" if len(trials) == count else f"{len(trials)} of {count}"
            shares = (f"{100 * each:.0f} %" for each in (points.mean(), points.min(), means.mean()))
            cells = problem, name, runs, *shares, f"{np.median(widths):.2f}"
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
