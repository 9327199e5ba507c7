"""Set up the environment and start MPI, under the matching mpirun if `-n` asks for it."""

import ctypes
import gc
import math
import os
import shutil
import signal
import subprocess
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple, NoReturn

from pde_models.cache_folder import fallback_cache_folder
from resesop.errors import InputError

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
DOLFINX_INSTALL_HINT = (
    'On Linux x86-64, run `pip install ".[wheels]"` in a clone of resesop. Elsewhere, install '
    "resesop where DOLFINx 0.9, 0.10 or 0.11 from Debian, conda-forge or Spack is installed."
)
# `timeout` and some launchers deliver one signal twice. Within these seconds, that counts as once.
REPEAT_WINDOW = 0.5

# Marks the ranks that `-n` started. Unlike an environment variable, an interpreter option
# reaches other hosts with any mpirun, and no child process inherits it.
_RELAUNCH_OPTION = "resesop_started"

# For each MPI library: Debian's suffix for its launcher, and texts in its `--version` output.
_LAUNCHERS = {
    "MPICH": (".mpich", ("HYDRA",)),
    "MVAPICH": ("", ("HYDRA",)),
    "Open MPI": (".openmpi", ("Open MPI", "OpenRTE")),
    "Intel MPI": ("", ("Intel",)),
}
_VERSION_TIMEOUT_SECONDS = 20  # for a launcher to answer `--version`
_PR_SET_PDEATHSIG = 1  # from Linux's prctl.h


class RankAndSize(NamedTuple):
    rank: int
    size: int


def start_ranks(ranks: int | None) -> None:
    """Start MPI. For several `ranks`, run the same command under mpirun instead, and exit.

    Call it before importing MPI or NumPy: BLAS reads its thread count when it loads.
    """
    require_modules("dolfinx", "petsc4py", "mpi4py")
    _configure_libraries()
    process = rank_from_launcher()
    if ranks is not None and _RELAUNCH_OPTION not in sys._xoptions:
        if ranks < 1:
            raise InputError(f"-n is the number of ranks and must be at least 1, not {ranks}.")
        if process:
            raise InputError("-n starts mpirun, but this already runs under one. Leave out -n.")
        if ranks > 1:
            _run_mpirun(ranks)
    ensure_usable_home()
    size = _start_mpi()
    if process and process.size > 1 and size == 1:
        raise InputError(
            f"{process.size} processes were started, but each is rank 0 of 1: the launcher belongs "
            f"to another MPI than mpi4py's ({_load_mpi()}). Leave out the launcher and "
            f"add `-n {process.size}`, which starts the right one."
        )


@contextmanager
def collector_paused() -> Iterator[None]:
    """Pause the garbage collector for imports or drawing, which make many objects and keep them."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def has_idle_core() -> bool:
    """Tell whether a child could run beside this process now. Only Linux says what else runs."""
    running, usable = 1, (cores := os.cpu_count() or 1)
    if sys.platform == "linux":
        usable = len(os.sched_getaffinity(0))
        with suppress(OSError):  # The fourth entry is "running/all", in threads.
            running = int(Path("/proc/loadavg").read_text().split()[3].split("/")[0])
    return usable > 1 and running < cores


def require_modules(*modules: str) -> None:
    """Check for modules that come with DOLFINx, and say how to install it if one is missing."""
    if missing := [name for name in modules if not find_spec(name)]:
        raise InputError(f"This needs DOLFINx, but {missing[0]} is missing. {DOLFINX_INSTALL_HINT}")


def ensure_usable_home() -> None:
    """Use a fallback folder where the home folder is missing or read-only.

    DOLFINx cannot be imported without a home, and Matplotlib warns about a read-only one.
    """
    home = os.path.expanduser("~")  # noqa: PTH111 (Path.home raises for an unknown user)
    if not os.access(f"{home}/.", os.X_OK):
        os.environ["HOME"] = str(fallback_cache_folder())
    elif not os.access(home, os.W_OK):
        os.environ.setdefault("MPLCONFIGDIR", str(fallback_cache_folder() / "matplotlib"))


def rank_from_launcher() -> RankAndSize | None:
    """Return the rank and size in the launcher's environment variables, or None without any."""
    variables = [("PMI_RANK", "PMI_SIZE"), ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE")]
    # SLURM_NTASKS is not used: a serial command in a batch script or a shell inherits it.
    if os.environ.get("SLURM_STEP_NUM_TASKS") != "1" and "SLURM_PTY_PORT" not in os.environ:
        variables.append(("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"))
    for rank, size in variables:
        with suppress(KeyError, ValueError):
            return RankAndSize(int(os.environ[rank]), int(os.environ[size]))
    return None


def matching_mpirun() -> Path:
    """Return the launcher of the MPI library that mpi4py loads. This does not start MPI."""
    vendor = _load_mpi()
    suffix, signatures = _LAUNCHERS.get(vendor, ("", ("",)))
    for folder in dict.fromkeys(_launcher_folders()):
        for name in (f"mpirun{suffix}", "mpirun", "mpiexec"):
            with suppress(OSError, subprocess.TimeoutExpired):
                reply = subprocess.run(
                    [folder / name, "--version"],
                    capture_output=True,
                    timeout=_VERSION_TIMEOUT_SECONDS,
                )
                if any(signature.encode() in reply.stdout for signature in signatures):
                    return folder / name
    raise InputError(
        f"mpi4py uses {vendor}, whose mpirun was not found. Put it on PATH, "
        "or start resesop with your site's launcher instead of -n."
    )


def _configure_libraries() -> None:
    if not any(name in os.environ for name in THREAD_VARIABLES):
        os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
    # PETSc would abort on a closed pipe, and both it and UCX handle SIGHUP even under nohup.
    os.environ["PETSC_OPTIONS"] = f"-no_signal_handler {os.environ.get('PETSC_OPTIONS', '')}"
    os.environ.setdefault("UCX_DEBUG_SIGNO", "0")
    # Under another MPI's mpirun, mpi4py warns on every process; `start_ranks` reports it once.
    warnings.filterwarnings("ignore", "suspicious MPI execution environment")


def _load_mpi() -> str:
    """Load the MPI library without starting it, and return its name."""
    import mpi4py

    mpi4py.rc(initialize=False, finalize=True)
    from mpi4py import MPI

    return MPI.get_vendor()[0]


def _start_mpi() -> int:
    """Initialize MPI, and return the size of its world communicator."""
    vendor = _load_mpi()
    from mpi4py import MPI

    # Open MPI's launcher sets PMIx variables. An MPICH built without PMIx aborts if it finds
    # them, with an unclear message.
    pmix_variables = [name for name in os.environ if name.startswith("PMIX_")]
    if pmix_variables and vendor == "MPICH" and not _loaded_libraries("libpmix"):
        for name in pmix_variables:
            del os.environ[name]
    if not MPI.Is_initialized():
        MPI.Init_thread()
    if vendor == "Open MPI":  # see `_supervise`
        signal.signal(signal.SIGUSR1, lambda *_: signal.raise_signal(signal.SIGTERM))
    return MPI.COMM_WORLD.size


def _loaded_libraries(*prefixes: str) -> list[Path]:
    import psutil

    regions = psutil.Process().memory_maps() if psutil.LINUX else []
    paths = (Path(region.path) for region in regions)
    return [path for path in paths if path.name.startswith(prefixes)]


def _launcher_folders() -> Iterator[Path]:
    """Yield the folders to search for mpirun: the loaded MPI library's first, PATH last."""
    for library in _loaded_libraries("libmpi.", "libmpich."):
        yield from (folder / "bin" for folder in library.parents)
    yield Path(sys.prefix, "bin")
    yield from map(Path, os.get_exec_path())


def _run_mpirun(ranks: int) -> NoReturn:
    """Run this command on several ranks, which get its signals and give it their exit status."""
    mpirun = matching_mpirun()
    if sys.stdout.isatty() and sys.stderr.isatty():  # The ranks cannot find that out.
        os.environ.setdefault("TTY_COMPATIBLE", "1")
        os.environ.setdefault("COLUMNS", str(shutil.get_terminal_size().columns))
    # mpirun would consume the stdin of an enclosing shell loop, or stop a background job.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    sys.stdout.flush()
    arguments = ["-n", str(ranks), sys.executable, "-X", _RELAUNCH_OPTION, *sys.orig_argv[1:]]
    if _load_mpi() == "Open MPI":
        # As under MPICH, ranks may outnumber the cores, and two runs are not bound to the same.
        os._exit(_supervise([str(mpirun), "--oversubscribe", "--bind-to", "none", *arguments]))
    os.execv(mpirun, [str(mpirun), *arguments])


def _supervise(mpirun: list[str]) -> int:
    """Run Open MPI's launcher, keep SIGTERM and SIGINT from it, and return its exit status.

    On those signals it kills the ranks before they can write a checkpoint. It does pass SIGUSR1
    on, so that is sent instead, and the ranks treat it as SIGTERM. A second Ctrl-C kills them.
    """
    # In a session of its own, it does not get the Ctrl-C that the terminal sends to this group.
    launcher = subprocess.Popen(mpirun, start_new_session=True, preexec_fn=_end_with_parent)
    first_request = math.inf

    def request_stop(number: int, _frame: object) -> None:
        nonlocal first_request
        repeated = number == signal.SIGINT and time.monotonic() > first_request + REPEAT_WINDOW
        first_request = min(first_request, time.monotonic())
        launcher.send_signal(signal.SIGTERM if repeated else signal.SIGUSR1)

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1):
        signal.signal(number, request_stop)
    status = launcher.wait()
    return status if status >= 0 else 128 - status  # as a shell reports death by a signal


def _end_with_parent() -> None:
    """Have Linux send SIGTERM to this process when its parent dies, as by `kill -9`."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)
