import tomllib

import pytest

from resesop.case.families import SCHEMAS, resolved
from resesop.case.loading import load_case
from resesop.cli.examples import CASES
from resesop.results.settings import QUIET_DEFAULTS, settings_in_use
from resesop.running.unused_keys import warn_of_unused_keys
from resesop.validation import sections


def shown(case, warnings=()):
    return tomllib.loads("\n".join(settings_in_use(resolved(case), warnings)))


@pytest.mark.parametrize("name", CASES.files)
def test_what_is_shown_is_the_same_case(name):
    case = load_case(CASES.files[name])
    table = shown(case)
    assert str(resolved(load_case(table))).split() == str(resolved(case)).replace("\\n", "").split()
    assert "{}" not in str(table).replace("'time': {}", "") and "[]" not in str(table)
    assert not table.keys() & {"checkpoint", "checks"}
    assert table["solver"].keys() <= {"method", "forcing"}


def test_the_quiet_defaults_are_those_of_a_schema():
    defaults = [
        (name, key, field.default)
        for schema in SCHEMAS.values()
        for name, holder in schema.model_fields.items()
        for section in sections(holder.annotation)
        for key, field in section.model_fields.items()
    ]
    quiet = [(name, *entry) for name, table in QUIET_DEFAULTS.items() for entry in table.items()]
    assert [each for each in quiet if each not in defaults] == []


def test_a_key_that_was_set_to_no_effect_is_left_out(caplog):
    changes = {"solver.method": "landweber", "solver.guard": 0.1, "solver.max_iterations": 7}
    case = load_case(CASES.files["bump"], changes | {"unknown.length": 2})
    warn_of_unused_keys(case, 1.0)
    table = shown(case, caplog.messages)
    assert table["solver"] == {"method": "landweber", "max_iterations": 7}
    assert table["unknown"] == {"initial": 1, "transform": "none", "space": "node", "norm": "L2"}
