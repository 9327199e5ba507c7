"""Small cases of every kind that have coarse levels. As a script, it runs some on its ranks."""

import json
import sys
from pathlib import Path

from mpi4py import MPI

import meshio
import numpy as np

import resesop
from pde_models.geometry.shapes import disk
from resesop.running import hierarchy
from support import ROOT
from support.mesh_files import to_meshio

EXAMPLES = ROOT / "app/resesop/examples"
HILL = "exp(-12*((x-0.45)**2 + (y-0.55)**2))"
SMOOTH = {
    "mesh": {"shape": "square", "cells": 48},
    "model": {"type": "reaction"},
    "unknown": {"initial": 1},
    "experiment": {"dirichlet": {"boundary": "1 + x + y"}},
    "synthetic": {"truth": f"1 + 10*{HILL}", "noise": 3e-3, "refine": 0},
}
NOISY = {"synthetic.noise": 2e-2}
SENSORS = {"synthetic.sensors": 9}
HEAT = {
    "model.type": "diffusion",
    "unknown": {"initial": 1, "transform": "log", "norm": "H1"},
    "experiment": {"dirichlet": {"left": "5*t", "right": 0}},
    "synthetic": {"truth": f"exp({HILL})", "noise": 3e-3, "refine": 0, "sensors": 6},
}
# Changes to SMOOTH.
KINDS = {
    "field": {},
    "sensors": SENSORS | {"unknown.norm": "H1"},
    "weights": SENSORS | {"unknown": {"initial": 1, "norm": "H2", "sensitivity": 0.5}},
    "fitted start": {"calibration.background": True},
    "bounds": NOISY | {"unknown.lower": 1, "unknown.upper": 11},
    "Lp": NOISY | {"unknown.norm": "Lp", "unknown.p": 1.5},
    "TV": NOISY | {"unknown.norm": "TV"},
    "cells": {"unknown.space": "cell"},
    "quadratic state": {"model.degree": 2},
    "quadrilaterals": {"mesh.simplices": False},
    "odd box": {"mesh.cells": [47, 51]},
    "refined": SENSORS | NOISY | {"mesh.cells": 6, "mesh.refine": 3},
    "groups": {
        "mesh.groups": {"inlet": "x == 0"},
        "experiment.dirichlet": {"inlet": 2, "right": 1},
    },
    "boundary": {
        "model": {"type": "diffusion", "coefficients": {"a": 1}},
        "unknown": {"name": "q", "initial": 0, "boundary": "top", "norm": "H1"},
        "experiment": {"dirichlet": {"bottom": 0}, "neumann": {"top": "q"}},
        "synthetic.truth": "sin(3*x)",
    },
    "cube": {"mesh": {"shape": "cube", "cells": 18}, "synthetic.noise": 1e-2},
    "mesh and steps": HEAT | {"mesh.cells": 24, "time": {"end": 0.4, "steps": 32}},
    "steps": HEAT | NOISY | {"mesh.cells": 6, "time": {"end": 0.4, "steps": 128}},
    "function of time": {
        "time": {"end": 1, "steps": 16},
        "model": {"type": "diffusion", "coefficients": {"a": 1}},
        "unknown": {"name": "q", "initial": 0, "space": "time", "norm": "H1"},
        "experiment": {"dirichlet": {"boundary": 0}, "source": "q"},
        "synthetic": {"truth": "sin(3*t)", "noise": 0.1, "refine": 0, "sensors": 2},
    },
}
ON_RANKS = ["bounds", "cells", "refined", "boundary"]


def allow_small_levels(assign=setattr):
    """Give levels to cases that take a fraction of a second."""
    assign(hierarchy, "FEWEST_VALUES", 0)
    assign(hierarchy, "FEWEST_VERTICES", {1: 100, 2: 100, 3: 500})


def write_disk(path, cells, scale=1.0):
    """Write a disk whose nodes are in no order, as a file with no hierarchy."""
    mesh = to_meshio(disk(cells, 0.5 * scale))
    order = np.random.default_rng(0).permutation(len(mesh.points))
    cells = [("triangle", np.argsort(order)[mesh.cells[0].data])]
    meshio.Mesh(mesh.points[order] + [0.5, 0.5, 0], cells).write(path)
    return path


def outcome(changes, **options):
    result = resesop.run(SMOOTH, changes=changes, **options)
    return {key: result.summary[key] for key in ("coarse_iterations", "residual", "relative_error")}


if __name__ == "__main__":
    allow_small_levels()
    found = {name: outcome(KINDS[name]) for name in ON_RANKS}
    found["resumed"] = outcome(json.loads(sys.argv[2]), out=Path(sys.argv[1]), resume=True)
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(found))
