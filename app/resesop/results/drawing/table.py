"""A table of texts as a panel."""

import numpy as np

from resesop.results.drawing.panels import DARK_GREY, GREY, LIGHT_GREY, Panels, shorten

_MAX_ROWS = 20
_FONT_SIZE = 10

# In inches.
_ROW_HEIGHT = 0.28
_CHARACTER_WIDTH = 0.088
_COLUMN_GAP = 0.3


def draw_table(panels: Panels, title: str, rows: list[dict[str, str]]) -> None:
    """Draw rows that have the same headings."""
    lines = [list(rows[0]), *([shorten(text, 40) for text in r.values()] for r in rows[:_MAX_ROWS])]
    lengths = np.array([[len(text) for text in line] for line in lines]).max(axis=0)
    edges = np.cumsum([0, *(_CHARACTER_WIDTH * lengths + _COLUMN_GAP)])
    if len(rows) > _MAX_ROWS:
        lines.append([f"and {len(rows) - _MAX_ROWS} more in report.html"])
    axes = panels.plain_panel(title, edges[-1], _ROW_HEIGHT * len(lines))
    axes.set(xlim=(0, edges[-1]), ylim=(len(lines), 0))
    axes.hlines(range(1, len(lines)), 0, edges[-1], LIGHT_GREY, lw=0.9)
    for number, line in enumerate(lines):
        colour = DARK_GREY if 0 < number <= _MAX_ROWS else GREY
        for left, text in zip(edges, line, strict=False):
            axes.text(left, number + 0.68, text, size=_FONT_SIZE, color=colour)
