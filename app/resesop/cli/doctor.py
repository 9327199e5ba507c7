"""Check an installation. What could crash or hang is tried in a child process."""

import json
import os
import platform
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
from resesop.launch import GET_DOLFINX, make_do_without_home, matching_mpirun

_SECONDS = 180  # for a child process

_DESCRIBE_DOLFINX = """
from mpi4py import MPI
import dolfinx, dolfinx.fem.petsc
from petsc4py import PETSc
petsc = ".".join(map(str, PETSc.Sys.getVersion()))
print(dolfinx.__version__, petsc, PETSc.ScalarType.__name__)
"""


class Finding(NamedTuple):
    subject: str
    text: str
    cure: str = ""  # empty if all is well


class _ChildError(Exception):
    """A child process failed. The message is its most telling line."""


def examine() -> Iterator[Finding]:
    """Yield the findings as they come, leaving out checks that an earlier fault would spoil."""
    make_do_without_home()
    findings = []
    for check in (_python, _compiler, _dolfinx):
        findings.append(check())
        yield findings[-1]
    if not findings[-1].cure:
        findings.append(_mpirun())
        yield findings[-1]
    if not any(finding.cure for finding in findings):
        yield _two_ranks()


def _python() -> Finding:
    text = f"{platform.python_version()} at {sys.executable}"
    if Path(sysconfig.get_path("include"), "Python.h").exists():
        return Finding("Python", text)
    cure = "Install them (apt install python3-dev; dnf install python3-devel)."
    return Finding("Python", f"{text} lacks the headers that compiled forms need", cure)


def _compiler() -> Finding:
    """Try the compiler that CFFI will choose, as FFCx will call it."""
    compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "probe.c")
        source.write_text("#include <math.h>\ndouble probe(double x) { return exp(x); }\n")
        try:
            _run(*compiler, "-std=c17", "-shared", "-fPIC", source, "-o", source.with_suffix(".so"))
        except _ChildError as error:
            cure = "Install one (apt install gcc libc6-dev; dnf install gcc), or name it in CC."
            return Finding("C compiler", str(error), cure)
    return Finding("C compiler", str(shutil.which(compiler[0])))


def _dolfinx() -> Finding:
    try:
        version, petsc, scalar = _run(sys.executable, "-Pc", _DESCRIBE_DOLFINX).split()[-3:]
    except _ChildError as error:
        return Finding("DOLFINx", str(error), GET_DOLFINX)
    text = f"{version} on PETSc {petsc} with {scalar} numbers"
    if version.startswith("0.11.") and scalar == "float64":
        return Finding("DOLFINx", text)
    return Finding("DOLFINx", f"{text}, not 0.11 with float64", f"Start afresh. {GET_DOLFINX}")


def _mpirun() -> Finding:
    try:
        mpirun = matching_mpirun()
    except InputError as error:
        return Finding("mpirun", "not found", str(error))
    text = str(mpirun)
    if (first := shutil.which("mpirun")) and not mpirun.samefile(first):
        text += f" (PATH has another, {first}, so start ranks with -n)"
    return Finding("mpirun", text)


def _two_ranks() -> Finding:
    with tempfile.TemporaryDirectory() as folder:
        demo = "-Pm", "resesop", "demo", "-n", "2", "--set", "mesh.cells=8", "--out", folder
        try:
            _run(sys.executable, *demo)
        except _ChildError as error:
            cure = (
                "`resesop demo -n 2` shows it in full. If only `resesop demo` works, MPI is at "
                "fault: see that this host's name resolves and that /dev/shm has free space."
            )
            return Finding("solve", str(error), cure)
        summary = json.loads(Path(folder, "summary.json").read_text(encoding="utf-8"))
    text = f"{summary['ranks']} ranks reached the noise level in {summary['iterations']} iterations"
    return Finding("solve", text)


def _run(*command: str | Path) -> str:
    try:
        child = subprocess.run(
            command, capture_output=True, text=True, errors="replace", timeout=_SECONDS
        )
    except OSError as error:
        raise _ChildError(f"{command[0]}: {error.strerror}") from error
    except subprocess.TimeoutExpired as error:
        raise _ChildError(f"no answer in {_SECONDS} s") from error
    if child.returncode:
        lines = child.stderr.strip().splitlines() or [f"exit status {child.returncode}"]
        raise _ChildError(next((line for line in lines[::-1] if "Error" in line), lines[-1]))
    return child.stdout
