import os
import shutil
import sys

from support import ROOT, launch


def test_setup_takes_an_installed_dolfinx_and_shows_why_pip_failed(tmp_path):
    """The tests' own Python stands for that of DOLFINx's image, which is in a venv too."""
    (tmp_path / "scripts").mkdir()
    for name in ("scripts/setup", "requirements.txt"):
        shutil.copy(ROOT / name, tmp_path / name)
    (tmp_path / "pyproject.toml").write_text("[build-system]\nrequires = 7\n")

    run = launch(tmp_path / "scripts/setup", env=os.environ | {"PYTHON": sys.executable})
    assert run.returncode == 1
    assert f"on the DOLFINx of {sys.executable}" in run.stderr
    assert "build-system.requires" in run.stderr and "pip failed" in run.stderr

    program = "import importlib.util; print(importlib.util.find_spec('dolfinx').origin)"
    theirs, ours = (
        launch(each, "-c", program) for each in (sys.executable, tmp_path / ".venv/bin/python")
    )
    assert ours.stdout == theirs.stdout != ""
