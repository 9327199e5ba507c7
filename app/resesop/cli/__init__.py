"""The `resesop` command. Heavy imports wait inside the commands, so that `--help` is quick."""

import io
import sys
import time
import traceback

from cyclopts import App, CycloptsError, Parameter

import resesop
from resesop.cli import checking, results, running, starting
from resesop.cli.terminal import complain, discard_output, is_first_rank, running_world
from resesop.errors import InputError

app = App(
    name="resesop",
    help=resesop.__doc__,
    version=resesop.__version__,
    default_parameter=Parameter(negative=()),
    result_action="return_value",
    suppress_keyboard_interrupt=False,
)
for command in (
    running.demo,
    running.run,
    running.study,
    checking.check,
    results.sample,
    results.export,
    starting.init,
    starting.doctor,
):
    app.command(command)


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # names need not suit the locale
    sys.exit(_status())


def _status() -> int:
    # DOLFINx reads sys.argv as it loads, and fails on a name that is not in the locale's encoding.
    arguments, sys.argv = sys.argv[1:], sys.argv[:1]
    try:
        status = int(app(arguments, exit_on_error=False, print_error=False) or 0)
        sys.stdout.flush()
    except CycloptsError as error:
        return _refuse(f"{error} See `resesop --help`.")
    except InputError as error:
        return _refuse(str(error))
    except BrokenPipeError:
        discard_output()
        return _abort("")
    except KeyboardInterrupt:
        return _abort("resesop: Interrupted.\n")
    except MemoryError:
        return _abort("resesop: The memory ran out. Use a coarser mesh, or more machines.\n")
    except BaseException:  # sys.exit on one rank would strand the others, too
        advice = "resesop: That was unexpected. `resesop doctor` checks the installation.\n"
        return _abort(traceback.format_exc() + advice)
    return status


def _refuse(message: str) -> int:
    """Say once what every rank has found."""
    complain(message)
    if not running_world():  # otherwise the ranks meet when MPI ends
        _let_first_rank_speak()
    return 2


def _abort(text: str) -> int:
    """End every rank, since the others may be waiting for this one."""
    _let_first_rank_speak()
    print(text, end="", file=sys.stderr, flush=True)
    if world := running_world():
        time.sleep(0.1)  # mpirun drops the output that it has not yet read
        world.Abort(1)
    return 1


def _let_first_rank_speak() -> None:
    """A launcher may kill all ranks as soon as one has failed."""
    if not is_first_rank():
        time.sleep(1)
