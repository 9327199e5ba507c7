"""Self-contained HTML pages. A report extends templates/base.html and renders it here."""

import base64
from functools import cache
from numbers import Integral, Real
from typing import Any

import jinja2
import numpy as np

from resesop.results.drawing.panels import DPI, number

_SCREEN_DPI = 96


def render(template: str, **context: Any) -> bytes:
    """Return a page from the templates folder in UTF-8. All that it is given is escaped."""
    page = _environment().get_template(template).render(context)
    return page.encode(errors="backslashreplace")


def show(value: Any, digits: int = 3) -> str:
    """Return a value as a reader wants it: rounded, and a dash if there is none."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return f"{value:,}"
    if isinstance(value, Real):
        return number(float(value), digits)
    if isinstance(value, list | tuple):
        return ", ".join(show(item, digits) for item in value) or "none"
    return "–" if value is None or isinstance(value, jinja2.Undefined) else str(value)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("resesop.results"),
        autoescape=True,
        undefined=jinja2.ChainableUndefined,
        lstrip_blocks=True,
    )
    environment.filters |= {"show": show, "data_url": _data_url, "screen_width": _screen_width}
    return environment


def _data_url(png: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(png).decode()


def _screen_width(png: bytes) -> int:
    """Return the width at which lettering has its intended size, from the PNG's header."""
    return int.from_bytes(png[16:20]) * _SCREEN_DPI // DPI
