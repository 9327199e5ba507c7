"""The command that solves a case's forward problem."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

import resesop
from resesop.cli.terminal import console_logging
from resesop.launch import start_ranks

_CONTENTS = {
    "states.png": "the mesh and the states",
    "states.vtu": "the states, for ParaView",
    "states.pvd": "their series in time",
    "readings.csv": "the simulated readings, a valid data.file",
    "predictions.csv": "the case's data beside their predictions",
}


def simulate(
    case: Path,
    /,
    *,
    out: Path,
    changes: Annotated[list[str] | None, Parameter(name="--set", json_list=False)] = None,
    overwrite: bool = False,
    ranks: Annotated[int | None, Parameter(name=("--ranks", "-n"))] = None,
) -> None:
    """Solve the forward problem, and write the states, a picture of them and the readings.

    The coefficient is synthetic.truth, or else unknown.initial.

    Parameters
    ----------
    case
        A case file. It needs no data.
    out
        The folder to write to.
    changes
        Change a key of the case, as section.key=VALUE. May be repeated.
    overwrite
        Replace an earlier simulation.
    ranks
        Start this many MPI ranks.
    """
    start_ranks(ranks)
    from mpi4py import MPI

    from resesop.case.loading import parse_changes

    is_first = MPI.COMM_WORLD.rank == 0
    with console_logging(is_first):
        done = resesop.simulate(
            case, out, changes=parse_changes(changes or []), overwrite=overwrite
        )
    if is_first:
        print(f"Solved for {len(done.states)} state(s) on {len(done.mesh.points):,} nodes.")
        for name, contents in _CONTENTS.items():
            if (out / name).exists():
                print(f"  {out / name}: {contents}")
