import pytest

from resesop import InputError
from resesop.cli import app
from resesop.cli.examples import EXAMPLES


@pytest.mark.parametrize(("command", "has_studies"), [("init", True), ("demo", False)])
def test_the_examples_are_listed(command, has_studies, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert not app([command, "--list"])
    listing = capsys.readouterr().out
    described = dict(line.split(maxsplit=1) for line in listing.splitlines())
    assert described.keys() >= {path.parent.name for path in EXAMPLES.glob("*/case.toml")}
    assert ("mesh-study" in described) == has_studies
    assert all(text[0].isupper() and text[-1] in ".?" for text in described.values())

    with pytest.raises(InputError, match="Did you mean 'heat'") as refusal:
        app([command, "haet"], exit_on_error=False)
    assert listing.rstrip() in str(refusal.value)
    app([command, "--help"])
    assert described["heat"] in " ".join(capsys.readouterr().out.split())
    assert not list(tmp_path.iterdir())


def test_init_without_a_name_writes_bump(tmp_path):
    app(["init", "--out", str(tmp_path)])
    assert (tmp_path / "case.toml").read_bytes() == (EXAMPLES / "bump/case.toml").read_bytes()
