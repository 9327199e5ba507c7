import tomllib

import numpy as np
import pytest

from resesop.case.loading import load_case, parse_changes
from resesop.cli.examples import EXAMPLES
from resesop.running.unused_keys import warn_of_unused_keys
from resesop.solver.methods import METHODS
from support import shared
from support.user import CASE

EXAMPLE_CASES = sorted(EXAMPLES.glob("*/case.toml"))


def changed(*assignments):
    return load_case(tomllib.loads(CASE), parse_changes(assignments))


def test_values_are_toml_or_bare_words():
    assert parse_changes(
        ["a=2", " b = lbfgs ", "c=[1, 2]", "d={ e = true }", 'f="2"', "g=x <= 1", "h=", 'i."j=k"=1']
    ) == {
        "a": 2,
        "b": "lbfgs",
        "c": [1, 2],
        "d": {"e": True},
        "f": "2",
        "g": "x <= 1",
        "h": None,
        'i."j=k"': 1,
    }


@pytest.mark.parametrize(
    ("assignments", "sources"),
    [
        (["experiment.source=5"], [5, 5]),
        (["experiment.2.source=5"], [1, 5]),
        (["experiment.one.source=5"], [5, 0]),
        (["experiment.1.source="], [0, 0]),
        (["experiment.1="], [0]),
        (["experiment.two={ source = 5 }"], [1, 5]),
        (["experiment={ source = 1 }", "experiment.1.source=5"], [5]),
        (['experiment.1.name="2"', "experiment.2.source=5"], [5, 0]),
        (["experiment.2.name=source", "experiment.source.source=5"], [1, 5]),
        (["experiment.2.name=well.7", 'experiment."well.7".source=5'], [1, 5]),
    ],
)
def test_experiments_change_together_or_by_name_or_number(assignments, sources):
    assert [each.source for each in changed(*assignments).experiment] == sources


def test_a_table_set_for_all_experiments_is_copied_to_each():
    case = changed(
        "experiment.neumann={ top = 1 }", "experiment.1.neumann.top=2", "experiment.neumann.3=4"
    )
    assert [each.neumann for each in case.experiment] == [{"top": 2, "3": 4}, {"top": 1, "3": 4}]


@pytest.mark.parametrize("key", ["unknown.initial", "unknown.1.initial"])
def test_a_single_unknown_needs_no_number(key):
    assert changed(f"{key}=2 + x").unknown[0].initial == "2 + x"


def test_taking_out_a_key_that_is_not_given_changes_nothing():
    assert changed("data.sigma=", "unknown.length=", "time=") == changed()


def test_a_script_may_pass_arrays_and_keeps_its_dictionary():
    table = tomllib.loads(CASE)
    assert load_case(table, {"mesh.cells": np.array([2, 5])}).mesh.cells == [2, 5]
    assert table == tomllib.loads(CASE)


def test_a_path_from_windows_is_relative_to_the_case(tmp_path):
    data = tmp_path / "Meßdaten 1" / "é.csv"
    data.parent.mkdir()
    data.touch()
    (tmp_path / "case.toml").write_text(CASE, encoding="utf-16")
    changes = {"synthetic": None, "data.file": "Meßdaten 1\\e\u0301.csv"}
    assert load_case(tmp_path / "case.toml", changes).data.file == data.resolve()


@pytest.mark.parametrize("method", METHODS)
def test_every_case_takes_every_method(method):
    reference_cases = list(shared("cases").rglob("*.toml"))
    assert EXAMPLE_CASES and reference_cases
    for path in EXAMPLE_CASES + reference_cases:
        assert load_case(path, {"solver.method": method}).solver.method == method


def test_no_example_has_an_unused_key(caplog):
    assert EXAMPLE_CASES
    for path in EXAMPLE_CASES:
        warn_of_unused_keys(load_case(path), delta=1.0)
    assert caplog.messages == []


@pytest.mark.parametrize(
    ("unused", "correction"),
    [
        (["unknown.length=0.1"], "unknown.norm=TV"),
        (["unknown.scale=2"], "unknown.scale="),
        (["solver.directions=3", "solver.method=landweber"], "solver.method=lbfgs"),
        (["solver.forcing=0.5", "solver.method=resesop"], "solver.method=newton-cg"),
        (["solver.ctc=auto"], "solver.method=resesop"),
        (["solver.tolerance=0.1"], "solver.tolerance="),
        (["experiment.initial=1"], "time={ end = 1, steps = 2 }"),
        (["experiment.neumann.left=1"], "experiment.1.dirichlet.left="),
    ],
)
def test_a_key_without_effect_gets_one_warning(caplog, unused, correction):
    warn_of_unused_keys(changed(*unused), delta=1.0)
    warn_of_unused_keys(changed(*unused, correction), delta=1.0)
    [message] = caplog.messages
    assert message.startswith(unused[0].partition("=")[0]) and "has no effect" in message
