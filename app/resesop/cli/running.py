"""Commands that reconstruct."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from resesop.cli.terminal import showing_messages

EXAMPLES = Path(__file__).parents[1] / "examples"

Changes = Annotated[list[str] | None, Parameter(name="--set", json_list=False)]


def run(
    case: Path,
    /,
    *,
    out: Path,
    changes: Changes = None,
    resume: bool = False,
    overwrite: bool = False,
) -> int:
    """Reconstruct a case."""
    from mpi4py import MPI

    from resesop.case.loading import load_case, parse_changes
    from resesop.reconstruction import case_name, reconstruct

    comm = MPI.COMM_WORLD
    with showing_messages(comm.rank == 0):
        loaded = load_case(case, parse_changes(changes or []))
        summary, _ = reconstruct(
            loaded, case_name(case), out, comm, resume=resume, overwrite=overwrite
        )
    if comm.rank == 0:
        print(
            summary["message"],
            {
                k: summary[k]
                for k in (
                    "iterations",
                    "pde_solves",
                    "operator_setups",
                    "relative_error",
                    "seconds",
                )
            },
        )
    return 0 if summary["converged"] else 3


def demo(name: str = "bump", /, *, out: Path | None = None, changes: Changes = None) -> int:
    """Run an example."""
    return run(EXAMPLES / name / "case.toml", out=out or Path("results", name), changes=changes)
