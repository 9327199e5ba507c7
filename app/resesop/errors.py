"""The one exception that stands for a user's mistake, and the parts of its messages."""

from collections.abc import Iterable
from contextvars import ContextVar
from difflib import get_close_matches

# Whether the user typed a command, and did not call a function.
IN_COMMAND = ContextVar("in_command", default=False)
_SWITCHES = ("resume", "overwrite")


class InputError(ValueError):
    """Bad input or usage. The message names the cause and the cure; the exit status is 2."""


def option(name: str) -> str:
    """Return an argument as the user gives it: as a flag of the command, or in a call."""
    if IN_COMMAND.get():
        return "--" + name.replace("_", "-")
    return f"{name}=True" if name in _SWITCHES else f"`{name}`"


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return a sentence that offers the nearest of `choices`, or lists them all."""
    names = list(choices)
    folded = {name.casefold(): name for name in names}
    word = word.strip().casefold()
    # Two letters that are swapped count as the smallest slip.
    swapped = [name for name in folded if sorted(name) == sorted(word)]
    if nearest := get_close_matches(word, swapped, n=1) or get_close_matches(word, folded, n=1):
        return f"Did you mean '{folded[nearest[0]]}'?"
    return f"Choose from: {', '.join(names)}."


def alternatives(choices: Iterable[str]) -> str:
    """Return the choices as a message lists them: "a, b or c"."""
    *others, last = choices
    return f"{', '.join(others)} or {last}" if others else last


def describe_point(point: Iterable[float]) -> str:
    return f"({', '.join(f'{round(value, 12):.10g}' for value in point)})"
