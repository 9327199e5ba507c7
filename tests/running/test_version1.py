"""A checkpoint of format 1, which every later release must be able to go on with.

Run as a program, this file writes it anew. Never do that once the format has been released.
"""

import shutil
import tempfile
from pathlib import Path

import pytest

import resesop

pytestmark = pytest.mark.usefixtures("no_pictures")

STORED = Path(__file__).with_name("version1")


def test_a_checkpoint_of_format_1_goes_on_and_converges(tmp_path, caplog):
    caplog.set_level("INFO", "resesop")
    shutil.copytree(STORED / "checkpoint", tmp_path / "checkpoint")
    result = resesop.run(STORED / "case.toml", tmp_path, resume=True)
    assert "Going on from iteration 2." in caplog.messages
    assert result.summary["stop_reason"] == "discrepancy"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        resesop.run(STORED / "case.toml", scratch, changes={"solver.max_iterations": 2})
        shutil.rmtree(STORED / "checkpoint", ignore_errors=True)
        shutil.copytree(Path(scratch, "checkpoint"), STORED / "checkpoint")
