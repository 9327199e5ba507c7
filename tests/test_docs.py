"""The manual against the product: its commands run, and its references are complete."""

import os
import re
import subprocess
import tomllib

import pytest
from pydantic import BaseModel

import resesop
import resesop.solver
from resesop.case.families import SCHEMAS
from resesop.case.sections import Mesh
from resesop.case.values import FieldFile
from resesop.validation import sections
from support import BIN, ROOT
from support.checkout import make_checkout

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text(name):
    return (ROOT / "docs" / name).read_text("utf-8")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def schemas_of(name):
    """Return what the section of this name is in each family."""
    fields = (case.model_fields[name] for case in SCHEMAS.values() if name in case.model_fields)
    return {each for field in fields for each in sections(field.annotation)}


def keys(schema: type[BaseModel]):
    """Return a section's keys, with those of the small tables within it."""
    inner = {each for field in schema.model_fields.values() for each in sections(field.annotation)}
    return set(schema.model_fields).union(*(keys(each) for each in inner - {Mesh, FieldFile}))


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "sh")], ids=lambda page: page.name)
def test_commands_run(page, tmp_path):
    commands = "".join(blocks(page, "sh"))
    make_checkout(tmp_path, with_data=bool(re.search(r"\b(data|docs/cases)/", commands)))
    ran = subprocess.run(
        ["bash", "-euc", commands],
        cwd=tmp_path,
        env=os.environ | {"PATH": f"{BIN}:{os.environ['PATH']}"},
        capture_output=True,
        text=True,
        timeout=400,
    )
    assert ran.returncode == 0, ran.stdout + ran.stderr


def is_part(part, whole):
    """Return whether `whole` has these keys with these values. A list may be cut short."""
    if isinstance(part, dict):
        return all(key in whole and is_part(value, whole[key]) for key, value in part.items())
    if isinstance(part, list):
        return len(part) <= len(whole) and all(map(is_part, part, whole))
    return part == whole


@pytest.mark.parametrize(
    ("page", "shown", "case"),
    [
        ("tutorial.md", slice(None), "app/resesop/examples/aquifer/case.toml"),
        ("pumping-test.md", slice(-1), "app/resesop/examples/pumping/case.toml"),
        ("tank-tutorial.md", slice(1), "app/resesop/examples/eit/case.toml"),
        ("tank-tutorial.md", slice(1, None), "docs/cases/ktc2023.toml"),
    ],
)
def test_tutorials_quote_the_cases_that_they_run(page, shown, case):
    quoted = tomllib.loads("".join(blocks(ROOT / "docs" / page, "toml")[shown]))
    assert quoted and is_part(quoted, tomllib.loads((ROOT / case).read_text("utf-8")))


def test_no_page_or_case_points_to_the_folder_that_only_developers_have():
    files = [PAGES[0], *(path for path in (ROOT / "docs").rglob("*") if path.is_file())]
    mention = re.compile(rb"\.\./shared|shared/(cases|data|faults)")
    assert [path.name for path in files if mention.search(path.read_bytes())] == []


def test_python_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    resesop.run(ROOT / "app/resesop/examples/bump/case.toml", "results/bump")
    for page in PAGES:
        exec("".join(blocks(page, "python")), {})
    assert resesop.load("results/script").summary["converged"]


def test_the_case_reference_has_the_keys_of_the_schema():
    parts = re.split(r"^## `\[+(\w+)\]+`\n", text("case-file.md"), flags=re.M)[1:]
    reference = dict(zip(parts[::2], parts[1::2], strict=True))
    assert reference.keys() == {name for case in SCHEMAS.values() for name in case.model_fields}
    for name, body in reference.items():
        known = set().union(*map(keys, schemas_of(name)))
        assert known <= set(re.findall(r"`(\w+)`", body)), name
        first_cells = "".join(re.findall(r"^\| (`.*?) \|", body, re.M))
        assert set(re.findall(r"`(\w+)`", first_cells)) <= known, name


def test_the_result_reference_has_every_key_and_column():
    result = resesop.run(ROOT / "app/resesop/examples/bump/case.toml", changes={"mesh.cells": 8})
    documented = set(re.findall(r"`(\w+)`", text("results.md")))
    assert {*result.summary, *result.history[-1], *result.readings} <= documented


def test_every_public_name_is_documented():
    assert {*resesop.__all__, *resesop.solver.__all__} <= set(
        re.findall(r"`(\w+)", text("python.md"))
    )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]
    assert page.name in ("README.md",) or f"docs/{page.name}" in PAGES[0].read_text("utf-8")
