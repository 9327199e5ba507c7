"""The examples that have a data file recover the values that simulated it."""

import json

import pytest

from support import cli

TRUTHS = {"pumping": {"a": 4e-3, "s": 5e-4}, "soil-heat": {"a": 2.2e-3}}


@pytest.mark.parametrize("name", TRUTHS)
def test_an_example_recovers_its_constants(name, tmp_path):
    done = cli("demo", name, "--out", tmp_path)
    assert done.returncode == 0 and "warning" not in done.stderr, done.stderr
    found = json.loads((tmp_path / "summary.json").read_text())["constants"]
    assert {key: each["value"] for key, each in found.items()} == pytest.approx(
        TRUTHS[name], rel=0.03
    )
    assert (tmp_path / "reconstruction.png").exists()
