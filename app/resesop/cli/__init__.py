"""The `resesop` command. Slow imports are inside the commands, so that `--help` is quick."""

import gc
import io
import sys
import time
import traceback

from cyclopts import App, CycloptsError, Parameter

import resesop
from pde_models.errors import UnsupportedDolfinxError
from resesop.cli import checking, results, running, simulating, starting
from resesop.cli.terminal import discard_output, is_first_rank, parallel_world, print_error
from resesop.errors import IN_COMMAND, InputError

_OUTPUT_DELAY_SECONDS = 0.1  # between printing an error and aborting the job
_FIRST_RANK_DELAY_SECONDS = 1  # how long the other ranks wait for the first to print an error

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
    simulating.simulate,
    checking.check,
    results.sample,
    results.export,
    starting.init,
    starting.doctor,
):
    app.command(command)


def main() -> None:
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            # The locale may not encode every name. And with PYTHONUNBUFFERED, a text and its line
            # end would be written apart, of which Open MPI may put the text in the other stream.
            stream.reconfigure(
                errors="backslashreplace",
                line_buffering=stream.line_buffering or stream.write_through,
                write_through=False,
            )
    status = _status()
    gc.freeze()  # The interpreter would search all objects for garbage several times as it exits.
    sys.exit(status)


def _status() -> int:
    """Run the command in `sys.argv`, report any error, and return the exit status."""
    # DOLFINx reads sys.argv as it loads, and fails on a name that is not in the locale's encoding.
    arguments, sys.argv = sys.argv[1:], sys.argv[:1]
    outside = IN_COMMAND.set(True)
    try:
        status = int(app(arguments, exit_on_error=False, print_error=False) or 0)
        sys.stdout.flush()
    except CycloptsError as error:
        return _report_bad_input(f"{error} See `resesop --help`.")
    except (InputError, UnsupportedDolfinxError) as error:
        return _report_bad_input(str(error))
    except KeyboardInterrupt:
        return _abort("resesop: Interrupted.\n")
    except MemoryError:
        return _abort("resesop: The memory ran out. Use a coarser mesh, or more machines.\n")
    except BaseException as error:  # sys.exit on one rank would also leave the others waiting
        # rich, which prints the help, exits when it finds the pipe closed.
        cause = error.__context__ if isinstance(error, SystemExit) else error
        if isinstance(cause, BrokenPipeError):
            discard_output()
            return _abort("")
        advice = "resesop: That was unexpected. `resesop doctor` checks the installation.\n"
        return _abort(traceback.format_exc() + advice)
    finally:
        IN_COMMAND.reset(outside)
    return status


def _report_bad_input(message: str) -> int:
    """Print, on the first rank only, an input error that all ranks have raised."""
    print_error(message)
    if not parallel_world():  # otherwise finalizing MPI synchronizes the ranks
        _wait_for_first_rank()
    return 2


def _abort(text: str) -> int:
    """End every rank, since the others may be waiting for this one."""
    _wait_for_first_rank()
    print(text, end="", file=sys.stderr, flush=True)
    if world := parallel_world():
        time.sleep(_OUTPUT_DELAY_SECONDS)  # mpirun drops the output that it has not yet read
        world.Abort(1)
    return 1


def _wait_for_first_rank() -> None:
    """Give the first rank time to print: a launcher may kill all ranks once one has failed."""
    if not is_first_rank():
        time.sleep(_FIRST_RANK_DELAY_SECONDS)
