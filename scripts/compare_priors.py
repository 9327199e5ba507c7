"""Print the table of docs/priors.md: each norm's error and PDE solves on known phantoms."""

from typing import Any

import numpy as np

import resesop

PHANTOMS = {
    "disc": "where((x-0.4)**2 + (y-0.55)**2 < 0.05, 1, 0)",
    "two objects": "where((x-0.3)**2 + (y-0.65)**2 < 0.03, 1, 0)"
    " + where(abs(x-0.7) < 0.14, where(abs(y-0.3) < 0.16, 0.6, 0), 0)",
    "triangle": "where(y > 0.2, where(y < 0.85 - 2*abs(x-0.52), 1, 0), 0)",
    "layer": "where(y > 0.35 + 0.3*x, 1, 0)",
}
LENGTHS = (0.01, 0.03, 0.1, 0.3)


def case(model: str, phantom: str, seed: int, **norm: Any) -> dict[str, Any]:
    models: dict[str, Any] = {
        "reaction": (
            {"initial": 1},
            [{"dirichlet": {"boundary": "1 + x + y"}}],
            {"truth": f"1 + 10*({phantom})"},
        ),
        "diffusion": (
            {"initial": 1, "transform": "log"},
            [{"source": 4, "dirichlet": {"boundary": "x"}}, {"dirichlet": {"boundary": "y"}}],
            {"truth": f"1 + 2*({phantom})", "sensors": 10},
        ),
        "source": ({"initial": 0}, [{"dirichlet": {"boundary": 0}}], {"truth": phantom}),
    }
    unknown, experiments, synthetic = models[model]
    return {
        "mesh": {"shape": "square", "cells": 32},
        "model": {"type": model},
        "unknown": unknown | norm,
        "experiment": experiments,
        "synthetic": synthetic | {"noise": 1e-3, "seed": seed, "refine": 0},
    }


def outcome(*problem: Any, **norm: Any) -> tuple[float, int]:
    summary = resesop.run(case(*problem, **norm)).summary
    if not summary["converged"]:
        raise SystemExit(f"{problem} with {norm}: {summary['message']}")
    return summary["relative_error"], summary["pde_solves"]


def main() -> None:
    print("| model | phantom | L2 | best H1 | TV | TV over the better | solves, L2 / TV |")
    print("|---|---|---|---|---|---|---|")
    ratios: list[float] = []
    for model in ("reaction", "diffusion", "source"):
        for name, phantom in PHANTOMS.items():
            problem = (model, phantom, len(ratios))  # each row has a noise draw of its own
            plain, plain_solves = outcome(*problem)
            smooth, _ = min(outcome(*problem, norm="H1", length=each) for each in LENGTHS)
            edges, solves = outcome(*problem, norm="TV")
            ratios.append(edges / min(plain, smooth))
            print(
                f"| {model} | {name} | {plain:.3f} | {smooth:.3f} | {edges:.3f} "
                f"| {ratios[-1]:.2f} | {plain_solves} / {solves} |",
                flush=True,
            )
    print(f"\nGeometric mean of the ratios: {np.exp(np.mean(np.log(ratios))):.2f}")


if __name__ == "__main__":
    main()
