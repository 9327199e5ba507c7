import json
import os
import signal
import sys
import tempfile

from mpi4py import MPI

import pytest
import ufl
from dolfinx import fem, jit, mesh

from pde_models.cache_folder import fallback_cache_folder
from pde_models.errors import ModelError
from pde_models.fem.jit import compile_form, form_cache
from support import launch

# Each process compiles alone, like separate jobs that share a home folder.
INTEGRATE = """
from mpi4py import MPI
import ufl
from dolfinx import fem, mesh
from pde_models.fem.jit import compile_form

line = mesh.create_unit_interval(MPI.COMM_SELF, 2)
MPI.COMM_WORLD.Barrier()
form = compile_form(ufl.SpatialCoordinate(line)[0] * ufl.dx, MPI.COMM_SELF)
assert abs(fem.assemble_scalar(form) - 0.5) < 1e-14
"""


@pytest.fixture
def line():
    return mesh.create_unit_interval(MPI.COMM_SELF, 2)


@pytest.fixture
def use_cache(tmp_path, monkeypatch):
    """Return a function that moves DOLFINx's default cache. Temporary files stay in tmp_path."""

    def clear_cached_folders():
        form_cache.cache_clear()
        fallback_cache_folder.cache_clear()

    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    clear_cached_folders()
    yield lambda path: monkeypatch.setitem(jit.DOLFINX_DEFAULT_JIT_OPTIONS, "cache_dir", (path, ""))
    clear_cached_folders()


def integral(line):
    form = compile_form(ufl.SpatialCoordinate(line)[0] * ufl.dx, MPI.COMM_SELF)
    return fem.assemble_scalar(form)


def test_concurrent_runs_follow_a_killed_compile_with_the_users_options(tmp_path):
    # With this time-out, FFCx fails wherever it finds a compile under way.
    options = {"cache_dir": "my cache", "cffi_extra_compile_args": ["-DMINE"], "timeout": 1}
    (tmp_path / "dolfinx_jit_options.json").write_text(json.dumps(options))
    killer = tmp_path / "killer"
    killer.write_text("#!/bin/sh\nkill -9 $PPID\n")
    killer.chmod(0o755)
    command, cache = (sys.executable, "-c", INTEGRATE), tmp_path / "my cache/resesop"

    killed = launch(*command, cwd=tmp_path, env=os.environ | {"CC": str(killer)})
    assert killed.returncode == -signal.SIGKILL
    assert list(cache.glob("*.c")) and not list(cache.glob("*.so"))

    run = launch(*command, ranks=2, cwd=tmp_path)
    assert run.returncode == 0, run.stderr
    [log] = cache.glob("*.cached")
    assert "-DMINE" in log.read_text()


def test_an_unwritable_cache_is_replaced_by_a_fallback_that_may_be_purged(
    use_cache, line, tmp_path
):
    use_cache("/dev/null/cache")
    assert integral(line) == pytest.approx(0.5)
    [source] = tmp_path.glob("resesop-*/forms/*.c")
    source.unlink()
    assert integral(line) == pytest.approx(0.5)


def test_a_fallback_cache_that_others_can_write_is_not_used(use_cache, tmp_path):
    open_to_all = tmp_path / f"resesop-{os.getuid()}"
    open_to_all.mkdir()
    open_to_all.chmod(0o777)
    assert fallback_cache_folder() != open_to_all


def test_a_missing_compiler_is_named_and_leaves_the_cache_usable(
    use_cache, line, tmp_path, monkeypatch
):
    use_cache(tmp_path)
    with monkeypatch.context() as patch, pytest.raises(ModelError, match=r"absent-cc.*doctor"):
        patch.setenv("CC", "absent-cc")
        integral(line)
    assert integral(line) == pytest.approx(0.5)


def test_a_form_that_is_not_linear_in_its_test_function_is_a_model_error(line):
    v = ufl.TestFunction(fem.functionspace(line, ("Lagrange", 1)))
    with pytest.raises(ModelError, match="could not be compiled"):
        compile_form(ufl.sin(v) * ufl.dx, MPI.COMM_SELF)
