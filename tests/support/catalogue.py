"""Small cases that together use every kind of model, mesh, unknown and observation.

Many differ only in what is not part of a form, so that they share compiled code.
"""

from itertools import cycle, product

import basix.ufl
import ufl
from ufl import div, dot, grad, inner, split

from support import ROOT

SQUARE = {"shape": "square", "cells": 6}
BUMP = "1 + exp(-8*((x-0.4)**2 + (y-0.6)**2))"


def case(model, unknown, experiment, *, mesh=SQUARE, truth=BUMP, time=None, **synthetic):
    table = {"mesh": mesh, "model": model, "unknown": unknown, "experiment": experiment}
    table["synthetic"] = {"truth": truth, "refine": 0, **synthetic}
    return table | ({"time": time} if time else {})


def stokes(u, v, viscosity):
    (w, p), (z, q) = split(u), split(v)
    return (viscosity * inner(grad(w), grad(z)) - p * div(z) - q * div(w)) * ufl.dx


def taylor_hood(mesh):
    cell = mesh.basix_cell()
    velocity = basix.ufl.element("P", cell, 2, shape=(2,))
    return basix.ufl.mixed_element([velocity, basix.ufl.element("P", cell, 1)])


def darcy(u, v, n, ds, a, head):
    (flux, p), (z, q) = split(u), split(v)
    return (dot(flux, z) / a - p * div(z) + q * div(flux)) * ufl.dx + head * dot(z, n) * ds


def raviart_thomas(mesh):
    parts = [
        basix.ufl.element(family, mesh.basix_cell(), k) for family, k in (("RT", 1), ("DG", 0))
    ]
    return basix.ufl.mixed_element(parts)


def advection(u, v, dx, a):
    return (0.2 * a * dot(grad(u), grad(v)) + (u.dx(0) + 0.5 * u.dx(1)) * v) * dx


def burgers(u, v, u_old, t, dt, dx, a):
    """Unsymmetric, and nonlinear in the state and in that of the step before."""
    change = (u - u_old) / dt + u * u.dx(0) + u * u_old
    return (change * v + a * (1 + t) * dot(grad(u), grad(v))) * dx


def pipe(u, v, dx, ds, h):
    return dot(grad(u), grad(v)) * dx(degree=2) + h * u * v * ds("inner", degree=2)


def stretched(u, v, dx, mu):
    return mu * (inner(ufl.sym(grad(u)), grad(v)) + div(u) * div(v)) * dx


def measured(table, file, quantities, **sections):
    """Return the case with readings from a file beside this one."""
    data = {"file": ROOT / "tests/support" / file, "quantities": quantities}
    return (
        {key: part for key, part in table.items() if key != "synthetic"} | {"data": data} | sections
    )


BUILT_IN = ("reaction", "diffusion", "source")
OBSERVATIONS = {"field": {}, "boundary": {"boundary": "top"}, "points": {"sensors": 4}}
UNKNOWNS = {
    "L2": {"initial": 1},
    "log-H1": {"initial": "1 + x", "transform": "log", "norm": "H1"},
}
# Dirichlet, Robin and pure Neumann. The first and last share a matrix.
EXPERIMENTS = [
    {"source": "1 + x", "dirichlet": {"left": "1 + y"}},
    {"robin": {"right": {"coefficient": 2, "ambient": "y"}}, "neumann": {"left": 1}},
    {"neumann": {"left": 1, "right": -1}},
    {"dirichlet": {"left": "y**2"}, "neumann": {"right": 1}},
]
LAYERS = {"file": ROOT / "meshes/two_layers.msh"}
THROUGH_LAYERS = {"source": 1, "dirichlet": {"bottom": 0, "top": 1}}
CHANNEL = [
    {"dirichlet": {"left": ["y*(1-y)", 0, "free"], "top": [0, 0, "free"], "bottom": [0, 0, "free"]}}
]

CASES = {
    f"{kind}-{observed}-{norm}": case(
        {"type": kind}, UNKNOWNS[norm], EXPERIMENTS, **OBSERVATIONS[observed]
    )
    for (kind, observed), norm in zip(product(BUILT_IN, OBSERVATIONS), cycle(UNKNOWNS))
} | {
    "indefinite": case(
        {"type": "reaction"},
        {"initial": -35},
        [EXPERIMENTS[0] | {"dirichlet": {"boundary": "1 + y"}}, *EXPERIMENTS[1:3]],
        truth=f"-36 + {BUMP}",
    ),
    "quadrilaterals-degree-2-cells": case(
        {"type": "diffusion", "degree": 2},
        {"initial": 1, "space": "cell"},
        EXPERIMENTS[2],
        mesh=SQUARE | {"simplices": False},
        sensors=4,
    ),
    "curved-hexahedra-boundary-unknown": case(
        {"residual": pipe},
        {"name": "h", "initial": 1, "boundary": "inner"},
        {"neumann": {"outer": 1}},
        mesh={"file": ROOT / "meshes/quarter_pipe.med"},
        truth="1 + x*z",
        boundary="outer",
    ),
    "multigrid": case(
        {"type": "diffusion"},
        UNKNOWNS["log-H1"],
        THROUGH_LAYERS,
        mesh={"shape": "cube", "cells": 17},
        sensors=3,
    ),
    "part-of-the-domain": case(
        {"type": "diffusion"},
        UNKNOWNS["log-H1"] | {"initial": 1, "regions": ["sand"]},
        THROUGH_LAYERS,
        mesh=LAYERS,
        truth="1 + 5*max(z - 0.4, 0)*x",
        sensors=6,
    ),
    "constants": case(
        {"type": "diffusion"},
        [
            {"initial": 1, "transform": "log", "space": "region"},
            {"name": "c", "initial": 0, "scale": 5, "space": "constant"},
        ],
        THROUGH_LAYERS,
        mesh=LAYERS,
        truth={"a": {"clay": 0.2, "sand": 3}, "c": 4},
        sensors=3,
    ),
    "stokes": case(
        {"residual": stokes, "element": taylor_hood},
        UNKNOWNS["log-H1"] | {"name": "viscosity", "initial": 1},
        CHANNEL,
    ),
    "darcy": case(
        {"residual": darcy, "element": raviart_thomas},
        UNKNOWNS["log-H1"] | {"name": "a", "initial": 1},
        [{"source": [0, 0, 5], "coefficients": {"head": head}} for head in ("x", "y")],
        components=[2],
    ),
    "advection": case(
        {"residual": advection},
        UNKNOWNS["log-H1"] | {"name": "a", "initial": 1},
        [{"dirichlet": {"boundary": value}} for value in ("x", "y")],
    ),
    "burgers": case(
        {"residual": burgers},
        UNKNOWNS["log-H1"] | {"name": "a", "initial": 1},
        {"initial": "2*x + sin(3*y)", "dirichlet": {"left": "sin(9*t)"}},
        time={"end": 0.3, "steps": 3},
        times=[0.05, 0.2, 0.27],
    ),
    "wells": measured(
        case(
            {"type": "diffusion"},
            [
                UNKNOWNS["log-H1"] | {"name": "a"},
                {"name": "s", "initial": 2, "space": "constant"},
                {"name": "q", "initial": "1 + t", "space": "time", "norm": "H1"},
                {"name": "g", "initial": 1},
            ],
            [
                {
                    "point_sources": {"at": [0.42, 0.37], "rate": "1 + 2*q"},
                    "initial": "x*g",
                    "dirichlet": {"left": "g + t", "bottom": "q"},
                    "robin": {"top": {"coefficient": 2, "ambient": "g"}},
                },
                {"point_sources": {"at": [0.7, 0.6], "rate": "t"}, "dirichlet": {"left": 1}},
            ],
            mesh=SQUARE | {"cells": 4, "grade": False},
            time={"end": 0.4},
        ),
        "readings_in_time.csv",
        {
            "head": {},
            "slope": {"kind": "gradient", "axis": "y"},
            "darcy": {"kind": "flux", "axis": "x"},
            "spring": {"kind": "outflow", "group": "left"},
            "seepage": {"kind": "outflow", "group": "top"},
            "level": {"kind": "mean"},
        },
    ),
    "coefficient-in-time": case(
        {"residual": burgers},
        [
            {"name": "a", "initial": 1, "space": "time", "transform": "log"},
            {"name": "g", "initial": 1, "space": "constant"},
        ],
        {"initial": "g*x", "dirichlet": {"right": "g"}},
        mesh={"shape": "interval", "cells": 5},
        truth={"a": "1 + t", "g": 2},
        time={"start": 2, "steps": [0.05, [0.1, 2]]},
    ),
    "tensile-test": measured(
        case(
            {"residual": stretched, "components": 2},
            [
                UNKNOWNS["log-H1"] | {"name": "mu"},
                {"name": "g", "initial": 1, "boundary": "right", "space": "cell"},
            ],
            {
                "point_sources": {"at": [0.4, 0.6], "rate": [0, "g"]},
                "dirichlet": {"left": [0, "free"], "right": ["g", "free"], "pin": ["free", 0]},
            },
            mesh=SQUARE | {"cells": 4, "simplices": False, "groups": {"pin": [0.5, 0.5]}},
        ),
        "displacements.csv",
        {
            "shift": {},
            "strain": {"kind": "gradient", "axis": "x"},
            "force": {"kind": "reaction", "group": "right"},
            "pin": {"kind": "reaction", "group": "pin"},
        },
        calibration={"rigid_motion": True},
    ),
}
