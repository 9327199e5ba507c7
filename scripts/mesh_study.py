"""A mesh study from Python: python scripts/mesh_study.py OUT [CELLS...], also under mpirun."""

import sys
from pathlib import Path

from mpi4py import MPI

import numpy as np

import resesop


def main(out: Path, cells: list[int]) -> None:
    case = {
        "mesh": {"shape": "square"},
        "model": {"type": "reaction"},
        "unknown": {"initial": 1, "norm": "H1", "length": 0.1},
        "experiment": {"dirichlet": {"boundary": "1 + x + y"}},
        # One finer mesh and one grid of sensors give every run the same data.
        "synthetic": {
            "truth": "1 + 10*exp(-40*((x-0.35)**2 + (y-0.6)**2))",
            "noise": 1e-3,
            "sensors": 20,
            "mesh": {"shape": "square", "cells": 2 * max(cells)},
        },
    }
    study = resesop.study({"case": case, "sweep": {"mesh.cells": cells}}, out, resume=True)
    if MPI.COMM_WORLD.rank > 0:
        return
    if failed := [row for row in study.rows if row["status"]]:
        sys.exit(f"{failed[0]['name']}: {failed[0]['message']}")

    first, *others = (resesop.load(out / row["name"]).readings["value"] for row in study.rows)
    for values in others:
        np.testing.assert_allclose(values, first, rtol=1e-9, err_msg="The data differ.")
    for row in study.rows:
        print(
            f"{row['mesh.cells']:4} cells: {row['iterations']} iterations, "
            f"error {row['relative_error']:.3f}"
        )
    for fit in study.rates:
        print(f"{fit['y']} grows as cells^{fit['rate']:z.2f}")
    print(f"The report is {out / 'report.html'}.")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), [int(word) for word in sys.argv[2:]] or [32, 64, 128])
