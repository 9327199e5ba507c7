"""Check an installation. Checks that could crash or hang run in a child process."""

import json
import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from resesop.errors import InputError
from resesop.launch import DOLFINX_INSTALL_HINT, ensure_usable_home, matching_mpirun

_TIMEOUT_SECONDS = 180  # for each child process

_DESCRIBE_DOLFINX = """
from mpi4py import MPI
import dolfinx, dolfinx.fem.petsc, pde_models.fem.compatibility
from petsc4py import PETSc
petsc = ".".join(map(str, PETSc.Sys.getVersion()))
print(dolfinx.__version__, petsc, PETSc.ScalarType.__name__)
"""


class CheckResult(NamedTuple):
    subject: str
    text: str
    remedy: str = ""  # empty if the check passed


class _ChildError(Exception):
    """A child process failed. The message is the cause, usually one line of its stderr."""


def run_checks() -> Iterator[CheckResult]:
    """Yield the result of each check, skipping checks that depend on one that failed."""
    ensure_usable_home()
    results = []
    for check in (_check_python, _check_compiler, _check_dolfinx):
        results.append(check())
        yield results[-1]
    if not results[-1].remedy:
        results.append(_check_mpirun())
        yield results[-1]
    if not any(result.remedy for result in results):
        yield _check_two_ranks()


def _check_python() -> CheckResult:
    text = f"{platform.python_version()} at {sys.executable}"
    if Path(sysconfig.get_path("include"), "Python.h").exists():
        return CheckResult("Python", text)
    remedy = "Install them (apt install python3-dev; dnf install python3-devel)."
    return CheckResult("Python", f"{text} lacks the headers that compiled forms need", remedy)


def _check_compiler() -> CheckResult:
    """Compile a test file with the compiler that CFFI selects and the options of FFCx."""
    compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "probe.c")
        source.write_text("#include <math.h>\ndouble probe(double x) { return exp(x); }\n")
        try:
            _run(*compiler, "-std=c17", "-shared", "-fPIC", source, "-o", source.with_suffix(".so"))
        except _ChildError as error:
            remedy = "Install one (apt install gcc libc6-dev; dnf install gcc), or name it in CC."
            return CheckResult("C compiler", str(error), remedy)
    return CheckResult("C compiler", str(shutil.which(compiler[0])))


def _check_dolfinx() -> CheckResult:
    try:
        version, petsc, scalar = _run(sys.executable, "-Pc", _DESCRIBE_DOLFINX).split()[-3:]
    except _ChildError as error:
        return CheckResult("DOLFINx", str(error), DOLFINX_INSTALL_HINT)
    return CheckResult("DOLFINx", f"{version} on PETSc {petsc} with {scalar} numbers")


def _check_mpirun() -> CheckResult:
    try:
        mpirun = matching_mpirun()
    except InputError as error:
        return CheckResult("mpirun", "not found", str(error))
    text = str(mpirun)
    if (first := shutil.which("mpirun")) and not mpirun.samefile(first):
        text += f" (PATH has another, {first}, so start ranks with -n)"
    return CheckResult("mpirun", text)


def _check_two_ranks() -> CheckResult:
    with tempfile.TemporaryDirectory() as folder:
        demo = "-Pm", "resesop", "demo", "-n", "2", "--set", "mesh.cells=8", "--out", folder
        try:
            _run(sys.executable, *demo)
        except _ChildError as error:
            remedy = (
                "`resesop demo -n 2` shows it in full. If only `resesop demo` works, MPI is at "
                "fault: see that this host's name resolves and that /dev/shm has free space."
            )
            return CheckResult("solve", str(error), remedy)
        summary = json.loads(Path(folder, "summary.json").read_text(encoding="utf-8"))
    text = f"{summary['ranks']} ranks reached the noise level in {summary['iterations']} iterations"
    return CheckResult("solve", text)


def _run(*command: str | Path) -> str:
    try:
        child = subprocess.run(
            command, capture_output=True, text=True, errors="replace", timeout=_TIMEOUT_SECONDS
        )
    except OSError as error:
        raise _ChildError(f"{command[0]}: {error.strerror}") from error
    except subprocess.TimeoutExpired as error:
        raise _ChildError(f"no answer in {_TIMEOUT_SECONDS} s") from error
    if child.returncode:
        raise _ChildError(_cause(child.stderr) or f"exit status {child.returncode}")
    return child.stdout


def _cause(errors: str) -> str:
    """Return the line of a child's error output that most likely says why it failed."""
    # Open MPI puts its notices between rules of dashes, after what the ranks have printed.
    printed, *notices = re.split(r"(?m)^-{20,}$", errors)
    lines = printed.strip().splitlines() or "".join(notices).strip().splitlines()[:1] or [""]
    return next((line for line in lines[::-1] if "Error" in line), lines[-1])
