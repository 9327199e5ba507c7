"""Merged cells of a workbook, whose value is stored in the first cell alone."""

from collections.abc import Sequence
from itertools import product

type Rows = list[list[object]]


def spread_merged(rows: Rows, ranges: Sequence[str]) -> None:
    """Give the value of each range, such as A2:A5, to its rows, and a number also to its columns.

    Text across several columns is a title. A row or a column without a value of its own stays
    empty: it only makes the cells beside it larger, and would repeat their readings.
    """
    from openpyxl.utils import range_boundaries

    width = max(map(len, rows), default=0)
    for row in rows if ranges else ():
        row.extend([None] * (width - len(row)))
    merged = []
    for left, top, right, bottom in map(range_boundaries, ranges):
        down = range(top - 1, min(bottom, len(rows)))
        across = range(left - 1, min(right, width))
        if down and across:
            value = rows[down[0]][across[0]]
            for i, j in product(down, across):  # LibreOffice may keep values that it hides.
                rows[i][j] = value if (i, j) == (down[0], across[0]) else None
            merged.append((value, down, across if isinstance(value, int | float) else across[:1]))
    if not merged:
        return
    used_rows = [any(cell is not None for cell in row) for row in rows]
    used_columns = [any(cell is not None for cell in column) for column in zip(*rows, strict=True)]
    for value, down, across in merged:
        for i, j in product(down, across):
            if used_rows[i] and used_columns[j]:
                rows[i][j] = value
