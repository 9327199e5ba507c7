"""Get from a typed command to MPI ranks that can compute."""

import os
import shutil
import subprocess
import sys
import warnings
from collections.abc import Iterator
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple, NoReturn

from pde_models.cache_folder import spare_cache_folder
from resesop.errors import InputError

THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
GET_DOLFINX = (
    'On Linux x86-64, run `pip install ".[wheels]"` in a clone of resesop. Elsewhere, install '
    "resesop into an environment that has DOLFINx 0.11 and petsc4py, from conda-forge or Spack."
)

# Marks the ranks that `-n` started. Unlike a variable, an interpreter option reaches other
# hosts with any mpirun, and no child process inherits it.
_STARTED = "resesop_started"

# For each MPI library: Debian's suffix for its launcher, and what that says to `--version`.
_LAUNCHERS = {
    "MPICH": (".mpich", ("HYDRA",)),
    "MVAPICH": ("", ("HYDRA",)),
    "Open MPI": (".openmpi", ("Open MPI", "OpenRTE")),
    "Intel MPI": ("", ("Intel",)),
}


class Place(NamedTuple):
    rank: int
    size: int


def start_ranks(ranks: int | None) -> None:
    """Start MPI, or for several `ranks` become an mpirun that repeats this command.

    Call it before importing MPI or NumPy: BLAS reads its thread count when it loads.
    """
    require("dolfinx", "petsc4py", "mpi4py")
    _configure_libraries()
    place = announced_place()
    if ranks is not None and _STARTED not in sys._xoptions:
        if ranks < 1:
            raise InputError(f"-n is the number of ranks and must be at least 1, not {ranks}.")
        if place:
            raise InputError("-n starts mpirun, but this already runs under one. Leave out -n.")
        if ranks > 1:
            _become_mpirun(ranks)
    make_do_without_home()
    size = _start_mpi()
    if place and place.size > 1 and size == 1:
        raise InputError(
            f"{place.size} processes were started, but each is rank 0 of 1: the launcher belongs "
            f"to another MPI than mpi4py's ({_load_mpi()}). Leave out the launcher and "
            f"add `-n {place.size}`, which starts the right one."
        )


def require(*modules: str) -> None:
    """Say how to get DOLFINx if one of these, which come with it, is missing."""
    if missing := [name for name in modules if not find_spec(name)]:
        raise InputError(f"This needs DOLFINx, but {missing[0]} is missing. {GET_DOLFINX}")


def make_do_without_home() -> None:
    """DOLFINx cannot be imported without a home, and Matplotlib complains of a read-only one."""
    home = os.path.expanduser("~")  # noqa: PTH111 (Path.home raises for an unknown user)
    if not os.access(f"{home}/.", os.X_OK):
        os.environ["HOME"] = str(spare_cache_folder())
    elif not os.access(home, os.W_OK):
        os.environ.setdefault("MPLCONFIGDIR", str(spare_cache_folder() / "matplotlib"))


def announced_place() -> Place | None:
    """Return this process's place as its launcher states it, or None without a launcher."""
    variables = [("PMI_RANK", "PMI_SIZE"), ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE")]
    # SLURM_NTASKS would not do: a serial command in a batch script or a shell inherits it.
    if os.environ.get("SLURM_STEP_NUM_TASKS") != "1" and "SLURM_PTY_PORT" not in os.environ:
        variables.append(("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"))
    for rank, size in variables:
        with suppress(KeyError, ValueError):
            return Place(int(os.environ[rank]), int(os.environ[size]))
    return None


def matching_mpirun() -> Path:
    """Return the launcher of the MPI library that mpi4py loads. This does not start MPI."""
    vendor = _load_mpi()
    suffix, signatures = _LAUNCHERS.get(vendor, ("", ("",)))
    for folder in dict.fromkeys(_launcher_folders()):
        for name in (f"mpirun{suffix}", "mpirun", "mpiexec"):
            with suppress(OSError, subprocess.TimeoutExpired):
                reply = subprocess.run(
                    [folder / name, "--version"], capture_output=True, timeout=20
                )
                if any(signature.encode() in reply.stdout for signature in signatures):
                    return folder / name
    raise InputError(
        f"mpi4py uses {vendor}, whose mpirun was not found. Put it on PATH, "
        "or start resesop with your site's launcher instead of -n."
    )


def _configure_libraries() -> None:
    if not any(name in os.environ for name in THREAD_SETTINGS):
        os.environ.update(dict.fromkeys(THREAD_SETTINGS, "1"))
    # PETSc would abort on a closed pipe, and both it and MPI's UCX take SIGHUP despite nohup.
    os.environ["PETSC_OPTIONS"] = f"-no_signal_handler {os.environ.get('PETSC_OPTIONS', '')}"
    os.environ.setdefault("UCX_DEBUG_SIGNO", "0")
    # Under a foreign mpirun, mpi4py has every process say what `start_ranks` says once.
    warnings.filterwarnings("ignore", "suspicious MPI execution environment")


def _load_mpi() -> str:
    """Load the MPI library without starting it, and return its name."""
    import mpi4py

    mpi4py.rc(initialize=False, finalize=True)
    from mpi4py import MPI

    return MPI.get_vendor()[0]


def _start_mpi() -> int:
    """Return the number of ranks that MPI sees."""
    vendor = _load_mpi()
    from mpi4py import MPI

    # Open MPI's launcher speaks PMIx, on which an MPICH built without it aborts obscurely.
    offers = [name for name in os.environ if name.startswith("PMIX_")]
    if offers and vendor == "MPICH" and not _loaded_libraries("libpmix"):
        for name in offers:
            del os.environ[name]
    if not MPI.Is_initialized():
        MPI.Init_thread()
    return MPI.COMM_WORLD.size


def _loaded_libraries(*prefixes: str) -> list[Path]:
    import psutil

    regions = psutil.Process().memory_maps() if psutil.LINUX else []
    paths = (Path(region.path) for region in regions)
    return [path for path in paths if path.name.startswith(prefixes)]


def _launcher_folders() -> Iterator[Path]:
    """Those of the installation that holds the loaded MPI library come before PATH."""
    for library in _loaded_libraries("libmpi.", "libmpich."):
        yield from (folder / "bin" for folder in library.parents)
    yield Path(sys.prefix, "bin")
    yield from map(Path, os.get_exec_path())


def _become_mpirun(ranks: int) -> NoReturn:
    """Replace this process, so that signals and the exit status need no passing on."""
    mpirun = matching_mpirun()
    if sys.stdout.isatty() and sys.stderr.isatty():  # the ranks write to a pipe, and could not tell
        os.environ.setdefault("TTY_COMPATIBLE", "1")
        os.environ.setdefault("COLUMNS", str(shutil.get_terminal_size().columns))
    # mpirun would swallow the input of a shell loop around it, or stop a background job.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    sys.stdout.flush()
    command = [sys.executable, "-X", _STARTED, *sys.orig_argv[1:]]
    os.execve(mpirun, [str(mpirun), "-n", str(ranks), *command], os.environ)
