"""The one exception that stands for a user's mistake."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input or usage. The message names the cause and the cure; the exit status is 2."""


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
