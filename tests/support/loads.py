"""Sources and fluxes with known totals. As a script, it prints what is measured as JSON."""

import json
import sys
from math import pi, sqrt

from mpi4py import MPI

import numpy as np

from pde_models.fem.domain import Domain
from pde_models.forward.equation import Equation, Physics
from resesop.case.loading import load_case
from resesop.problem.equation import make_equation
from resesop.problem.meshes import make_mesh
from support import ROOT
from support.catalogue import case

SQUARE = {"shape": "square", "cells": 8}
ROD = {"shape": "interval", "cells": 5}
CUBE = {"shape": "cube", "cells": 3}
PLATE = {"file": ROOT / "meshes/plate_with_hole.msh"}
LAYERS = {"file": ROOT / "meshes/two_layers.msh"}
TIME = {"end": 1, "steps": 10}
WELL = "exp(-((x - 0.3)**2 + (y - 0.4)**2) / 1e-3**2) / (pi * 1e-6)"
BORE = "exp(-((x - 0.3)**2 + (y - 0.4)**2) / 0.02**2) / (pi * 4e-4)"
SPOT = "(abs(x - 0.3) < 0.01)"
PULSE = "(0.31 < t < 0.32)"
MOVING = "exp(-((x - 0.2 - 0.6*t)**2 + (y - 0.5)**2) / 0.02**2) / (pi * 4e-4)"


def table(experiment, mesh=SQUARE, time=None, **model):
    kind = {} if "residual" in model else {"type": "diffusion"}
    unknown = {"name": "a", "initial": 1}
    return case(kind | model, unknown, experiment, mesh=mesh, time=time, truth=1)


# Each case, with its total over space and time.
TOTALS = {
    "well": (table({"source": WELL}), 1),
    "well on a node": (table({"source": "exp(-((x - 0.5)**2 + (y - 0.5)**2) / 1e-8)"}), pi * 1e-8),
    "well and recharge": (table({"source": f"2 - {WELL}"}), 1),
    "well as a coefficient": (table({}, coefficients={"f": WELL}), 1),
    "well in a region": (table({"source": {"default": 2, "clay": BORE}}, LAYERS), 0.6 * 2 + 0.4),
    "well in quadrilaterals": (table({"source": WELL}, SQUARE | {"simplices": False}), 1),
    "well in curved cells": (table({"source": WELL}, PLATE, degree=2), 1),
    "box": (table({"source": f"where({SPOT} & (abs(y - 0.4) < 0.002), 5, 0)"}), 4e-4),
    "layer in 3D": (table({"source": "z > 0.95"}, CUBE), 0.05),
    "flux": (table({"neumann": {"top": "exp(-(x - 0.3)**2 / 1e-6)"}}), sqrt(pi) * 1e-3),
    "flux in 3D": (table({"neumann": {"top": WELL}}, CUBE), 1),
    "well in 1D": (table({"source": "exp(-(x - 0.3)**2 / 1e-6)"}, ROD), sqrt(pi) * 1e-3),
    "flux in 1D": (table({"neumann": {"boundary": f"{PULSE} * (1 + x)"}}, ROD, TIME), 0.03),
    "ambient": (table({"robin": {"top": {"coefficient": 2, "ambient": SPOT}}}), 0.04),
    "transfer": (table({"robin": {"top": {"coefficient": SPOT, "ambient": 2}}}), 0.04),
    "pulse": (table({"source": PULSE}, time=TIME), 0.01),
    "pulse of flux": (table({"neumann": {"top": f"{PULSE} * {SPOT}"}}, time=TIME), 2e-4),
    "ramp": (table({"source": "x * t"}, time=TIME), 0.25),
    "moving": (table({"source": MOVING}, time=TIME), 1),
    "moving pulse": (table({"source": f"-{PULSE} * {MOVING}"}, time=TIME), -0.01),
    "flash": (
        table({"source": "exp(-((t - 0.33)**2 + (x - 0.3)**2 + (y - 0.4)**2) / 1e-4)"}, time=TIME),
        pi**1.5 * 1e-6,
    ),
    "heated wire": (table({"source": "exp(-x**2 / 1e-6)"}, axisymmetric=True), pi * 1e-6),
    "ring of flux": (table({"neumann": {"top": SPOT}}, axisymmetric=True), 2 * pi * 0.3 * 0.02),
}


def equation_of(table):
    loaded, comm = load_case(table), MPI.COMM_WORLD
    domain = Domain(comm, make_mesh(loaded.mesh) if comm.rank == 0 else None)
    return make_equation(loaded, domain)[0]


def on_times(equation, residual, times):
    physics = Physics(residual, equation.dofs.space.ufl_element())
    return Equation(equation.domain, physics, equation.unknowns, equation.experiments, times)


def loads(equation, experiment=0):
    """Return each step's load on each owned degree of freedom: the residual of a zero state."""
    states = np.zeros((len(equation.times), len(equation.experiments), equation.dofs.size))
    rows = []
    for step in equation.steps:
        equation.load(states, step, experiment)
        rows.append(-equation.residual(experiment))
    return np.array(rows)


def total(equation, experiment=0):
    lengths = np.diff(equation.times) if equation.transient else np.ones(1)
    return equation.domain.comm.allreduce(lengths @ loads(equation, experiment).sum(axis=1))


def measure(name):
    equation = equation_of(TOTALS[name][0])
    return [total(equation), [load.name for load in equation.narrow_loads]]


if __name__ == "__main__":
    found = {name: measure(name) for name in sys.argv[1:]}
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(found))
