"""Self-contained HTML pages. A report extends templates/base.html and renders it here."""

import base64
from functools import cache
from numbers import Integral, Real
from typing import Any

import jinja2
import numpy as np

from resesop.results.drawing.panels import DPI
from resesop.results.drawing.ticks import format_number

_SCREEN_DPI = 96


def render(template: str, **context: Any) -> bytes:
    """Return a page from the templates folder in UTF-8. All context values are escaped."""
    page = _environment().get_template(template).render(context)
    return page.encode(errors="backslashreplace")


def compile_templates() -> None:
    """Compile all templates now, which `render` otherwise does at their first use."""
    for name in _environment().list_templates():
        _environment().get_template(name)


def format_value(value: Any, digits: int = 3) -> str:
    """Format a value for a report: numbers are rounded, and a missing value is a dash."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return f"{value:,}"
    if isinstance(value, Real):
        return format_number(float(value), digits)
    if isinstance(value, list | tuple):
        return ", ".join(format_value(item, digits) for item in value) or "none"
    return "–" if value is None or isinstance(value, jinja2.Undefined) else str(value)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("resesop.results"),
        autoescape=True,
        undefined=jinja2.ChainableUndefined,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "format_value": format_value,
        "data_url": _data_url,
        "screen_width": _screen_width,
    }
    return environment


def _data_url(png: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(png).decode()


def _screen_width(png: bytes) -> int:
    """Return the width in CSS pixels at which the PNG's text has its intended size."""
    width = int.from_bytes(png[16:20])  # from the header
    return width * _SCREEN_DPI // DPI
