"""A case on one fine mesh file that has no hierarchy, with readings at points."""

from pathlib import Path

import meshio
import numpy as np
import tomli_w
from scipy.spatial import Delaunay

from pde_models.geometry.shapes import disk

# Nodes are moved at random by up to this share of their spacing.
JITTER = 0.3


def write_case(folder: Path, cells: int = 366) -> Path:
    """Write four pumping tests on a disk of 100,000 nodes in random order, and return the case."""
    generator = np.random.default_rng(0)
    points = disk(cells).points
    inner = np.hypot(*points.T) < 1 - 1 / cells
    points[inner] += JITTER * 2 / cells * generator.uniform(-1, 1, points[inner].shape)
    points = generator.permutation(points)
    triangles = generator.permutation(Delaunay(points).simplices)
    meshio.Mesh(np.pad(points, ((0, 0), (0, 1))), [("triangle", triangles)]).write(
        folder / "site.vtu"
    )
    wells = [(0.5, 0.1), (-0.1, 0.5), (-0.5, -0.1), (0.1, -0.5)]
    case = {
        "mesh": {"file": "site.vtu"},
        "model": {"type": "diffusion"},
        "unknown": {"initial": 1, "transform": "log", "norm": "H1"},
        "experiment": [
            {"source": f"exp(-100*((x-{x})**2 + (y-{y})**2))", "dirichlet": {"boundary": 0}}
            for x, y in wells
        ],
        "synthetic": {
            "truth": "exp(exp(-12*((x-0.3)**2 + (y-0.3)**2)) - exp(-15*((x+0.3)**2 + (y+0.2)**2)))",
            "sensors": 12,
            "noise": 5e-3,
            "refine": 0,
        },
    }
    (folder / "case.toml").write_text(tomli_w.dumps(case))
    return folder / "case.toml"
