"""Compile forms into a cache that survives killed and concurrent runs."""

import fcntl
import os
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from mpi4py import MPI

import ufl
from cffi import VerificationError
from dolfinx import default_scalar_type, fem, jit
from ufl.algorithms.check_arities import ArityMismatch

from pde_models.cache_folder import fallback_cache_folder
from pde_models.errors import ModelError
from pde_models.fem.collective import from_root, together
from pde_models.fem.compatibility import create_form

# The most characters of a compilation error that a message quotes.
LONGEST_QUOTE = 500


@dataclass(frozen=True)
class _Kernels:
    """FFCx's code for all forms of one signature, whatever their mesh and functions."""

    form: Any
    module: ModuleType


# What this process has loaded, by the cache's folder and the form's signature.
_loaded: dict[tuple[Path, str], _Kernels] = {}


def compile_form(form: ufl.Form, comm: MPI.Comm) -> fem.Form:
    """Return the compiled form. Collective.

    Rank 0 compiles it. The others load that, or compile it too where they share no disk with it.
    """
    module = from_root(comm, lambda: _kernels(form).module.__name__)
    with together(comm):
        kernels = _kernels(form, module)
    return create_form(form, kernels.form, kernels.module)


@cache
def form_cache() -> Path:
    """Return a folder in DOLFINx's cache, or a temporary one if that cannot be written.

    It is separate from other programs' forms because they do not take its lock.
    """
    with suppress(OSError):
        return _prepared(jit.get_options()["cache_dir"].absolute() / "resesop")
    return _prepared(fallback_cache_folder() / "forms")


def _prepared(folder: Path) -> Path:
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    (folder / "lock").open("a").close()
    return folder


def _kernels(form: ufl.Form, module: str | None = None) -> _Kernels:
    """Compile or load the form, unless that is done. `module` is its name, if that is known."""
    folder = form_cache()
    try:
        key = folder, form.signature()
        if key not in _loaded:
            complete = module and (folder / f"{module}.c.cached").exists()
            with nullcontext() if complete else _exclusive_lock(folder):
                compiled, loaded, _ = jit.ffcx_jit(
                    MPI.COMM_SELF, form, {"scalar_type": default_scalar_type}, {"cache_dir": folder}
                )
            _loaded[key] = _Kernels(compiled, loaded)
    except VerificationError as error:
        raise ModelError(
            f"The C compiler failed on a form ({error}). `resesop doctor` says what to install."
        ) from error
    except (OSError, ImportError) as error:
        raise ModelError(
            f"The cache of compiled forms cannot be used ({error}). Delete {folder}, "
            "or set XDG_CACHE_HOME to a folder with free space where programs may run."
        ) from error
    except (Exception, ArityMismatch) as error:  # ArityMismatch does not derive from Exception
        raise ModelError(
            f"A form could not be compiled: {str(error).strip()[:LONGEST_QUOTE]}"
        ) from error
    return _loaded[key]


@contextmanager
def _exclusive_lock(folder: Path) -> Iterator[None]:
    """Lock the cache, and remove the incomplete modules that a killed process left.

    Unlike FFCx's lock, this one is released when its process ends.
    """
    with (_prepared(folder) / "lock").open("a") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX)
        except OSError:  # the file system has no locks, so rely on FFCx's own
            pass
        else:
            _remove_incomplete_modules(folder)
        yield


def _remove_incomplete_modules(folder: Path) -> None:
    """Delete modules that lack files, as after a killed compile: FFCx always fails on them."""
    modules = defaultdict(list)
    # This runs for every form, and with Path objects took a third of a small case's time.
    for file in os.listdir(folder):  # noqa: PTH208
        modules[file.partition(".")[0]].append(file)
    for name, files in modules.items():
        suffixes = {file.rpartition(".")[2] for file in files}
        if name.startswith("libffcx") and not {"c", "cached", "so"} <= suffixes:
            for file in files:
                (folder / file).unlink(missing_ok=True)
