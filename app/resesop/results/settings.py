"""The settings of a stored case that are worth reading, as text for a report."""

import json
import re
from collections.abc import Iterable, Mapping
from typing import Any

# Follows a key in the warning that it has no effect.
NO_EFFECT = " has no effect "
# The defaults that switch something off or that few cases use. The schemas have them too, but
# importing those would start MPI.
QUIET_DEFAULTS: dict[str, dict[str, Any]] = {
    "mesh": {"simplices": True, "grade": True, "refine": 0},
    "model": {"components": 1, "axisymmetric": False},
    "unknown": {"weight": 1, "sensitivity": 0},
    "experiment": {"source": 0, "initial": 0},
    "time": {"start": 0, "unit": "s", "growth": 1, "refine": 0},
    "electrodes": {"clockwise": False},
    "data": {"drop_outside": False},
    "synthetic": {"reference": False},
    "calibration": {
        **dict.fromkeys(("background", "drop_outliers", "contacts", "instrument"), False),
        **{"normalize": False, "rigid_motion": "auto", "drift": 0.05, "wall": 0.05},
    },
    "solver": {
        **{"differences": 0, "levels": True, "ctc": 0.01, "stop": "auto", "tolerance": 1e-6},
        **{"max_iterations": 1000},
    },
    "checks": {"discretization": "auto"},
}
_SWITCHES = ("time",)  # sections that have an effect even if they are empty


def settings_in_use(case: Mapping[str, Any], warnings: Iterable[str] = ()) -> list[str]:
    """Return each section as TOML, without what is empty, a quiet default or of no effect.

    The run's `warnings` name the keys that were set to no effect.
    """
    unused = {text.split()[0] for text in warnings if NO_EFFECT in text}
    sections = []
    for name, value in case.items():
        is_repeated = isinstance(value, list)
        tables = value if is_repeated else [value]
        for table in tables:
            # A warning does not say which of several tables it means.
            lines = [
                f"{_key(key)} = {_inline(item)}"
                for key, item in _in_use(name, table).items()
                if len(tables) > 1 or f"{name}.{key}" not in unused
            ]
            if lines or is_repeated or name in _SWITCHES:
                sections.append("\n".join([f"[[{name}]]" if is_repeated else f"[{name}]", *lines]))
    return sections


def _in_use(section: str, table: Any) -> dict[str, Any]:
    if not isinstance(table, dict):
        return {section: table}
    quiet = QUIET_DEFAULTS.get(section, {})
    if table.get("space") in ("constant", "region"):
        quiet = quiet | {"norm": "L2"}
    return {
        key: _in_use(key, value) if key == "mesh" else value
        for key, value in _filled(table).items()
        if key not in quiet or value != quiet[key]
    }


def _filled(table: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in table.items() if value not in (None, [], {})}


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        entries = (f"{_key(key)} = {_inline(item)}" for key, item in _filled(value).items())
        return f"{{ {', '.join(entries)} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    if isinstance(value, str):
        value = re.sub(r"\s*\n\s*", " ", value)
    elif isinstance(value, float):
        return repr(value).removesuffix(".0")
    return json.dumps(value, ensure_ascii=False, default=str)


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name, ensure_ascii=False)
