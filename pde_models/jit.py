"""Compile forms into a cache that survives killed and concurrent runs."""

import fcntl
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from mpi4py import MPI

import ufl
from dolfinx import default_scalar_type, fem
from dolfinx.jit import ffcx_jit

from pde_models.collective import on_root, together
from pde_models.errors import ModelError


def compile_form(form: ufl.Form, comm: MPI.Comm) -> fem.Form:
    """Collective. The other ranks find what rank 0 compiled, or compile where no disk is shared."""
    options = {"cache_dir": cache_folder(), "cffi_extra_compile_args": ["-O2", "-g0"]}

    def fill_cache() -> None:
        with _sole_use(cache_folder()):
            try:
                ffcx_jit(MPI.COMM_SELF, form, {"scalar_type": default_scalar_type}, options)
            except Exception as error:
                raise ModelError(
                    f"A form could not be compiled: {str(error).strip()[:500]}. "
                    "`resesop doctor` checks the C compiler."
                ) from error

    on_root(comm, fill_cache)
    with together(comm):
        if comm.rank > 0:
            fill_cache()
    return fem.form(form, jit_options=options, jit_comm=MPI.COMM_SELF)


@cache
def cache_folder() -> Path:
    """Return the first private folder that can be written: a home may be read-only or absent."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    spare = Path(tempfile.gettempdir(), f"resesop-{os.getuid()}")
    for folder in (Path(home, "resesop"), spare):
        with suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            # Compiled code is loaded from here, so it must not be someone else's.
            if folder.stat().st_uid == os.getuid():
                (folder / "lock").touch()
                return folder
    return Path(tempfile.mkdtemp(prefix="resesop-"))


@contextmanager
def _sole_use(folder: Path) -> Iterator[None]:
    """Hold a lock that dies with its process, unlike FFCx's, and clear what a dead one left."""
    with (folder / "lock").open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX)
        except OSError:  # a file system without locks: FFCx's own must do
            pass
        else:
            names = {path.name for path in folder.iterdir()}
            for name in names:
                if name.endswith(".c") and f"{name}.cached" not in names:
                    (folder / name).unlink()
        yield
