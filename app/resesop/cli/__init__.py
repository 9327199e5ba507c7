"""The `resesop` command. Heavy imports wait inside the commands, so that `--help` is quick."""

import os
import sys
import traceback

from cyclopts import App, CycloptsError, Parameter

import resesop
from resesop.cli import results, running
from resesop.cli.terminal import complain
from resesop.errors import InputError

app = App(
    name="resesop",
    help=resesop.__doc__,
    version=resesop.__version__,
    default_parameter=Parameter(negative=()),
    result_action="return_value",
)
for command in (running.demo, running.run, results.sample, results.export):
    app.command(command)


def main() -> None:
    sys.exit(_status())


def _status() -> int:
    try:
        return int(app(exit_on_error=False, print_error=False) or 0)
    except CycloptsError as error:
        complain(f"{error} See `resesop --help`.")
        return 2
    except InputError as error:
        complain(str(error))
        return 2
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except Exception:
        traceback.print_exc()
        # The other ranks may be waiting for this one.
        if (mpi := sys.modules.get("mpi4py.MPI")) and mpi.COMM_WORLD.size > 1:
            sys.stderr.flush()
            mpi.COMM_WORLD.Abort(1)
        return 1
