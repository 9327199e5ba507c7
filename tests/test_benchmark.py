"""The benchmark's handling of its page and its inputs. Nothing is timed here."""

import importlib
import re
import shutil

import pytest

from support import ROOT


@pytest.fixture
def script(monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    module = importlib.import_module("benchmarks.__main__")
    shutil.copy(module.PAGE, tmp_path / "page.md")
    monkeypatch.setattr(module, "PAGE", tmp_path / "page.md")
    return module


def test_the_page_has_a_place_for_each_table(script, tmp_path):
    markers = re.findall(r"<!-- (\w+) -->\n.*?<!-- end -->", script.PAGE.read_text("utf-8"), re.S)
    assert sorted(markers) == sorted(script.measurements(tmp_path))


def test_only_the_named_table_is_replaced(script):
    before = script.PAGE.read_text("utf-8")
    script.write_table("peer", iter([["case", "time"], ["bump", "1.5"]]))
    head, rest = before.split("<!-- peer -->")
    table = "<!-- peer -->\n\n| case | time |\n| --- | --- |\n| bump | 1.5 |\n\n"
    assert script.PAGE.read_text("utf-8") == head + table + rest[rest.index("<!-- end -->") :]


def test_missing_surveys_are_named_and_their_tables_kept(script, tmp_path, capsys):
    before = script.PAGE.read_text("utf-8")
    with pytest.raises(SystemExit, match="keep their old figures: survey, intervals"):
        script.main(["survey", "intervals", "--surveys", str(tmp_path)])
    assert re.search(r"lacks bedrock\.dat.*docs/data-sets\.md", capsys.readouterr().err)
    assert script.PAGE.read_text("utf-8") == before
