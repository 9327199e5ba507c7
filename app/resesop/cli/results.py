"""Commands that read a result folder."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from resesop.cli.terminal import is_first_rank, print_error
from resesop.launch import require_modules

if TYPE_CHECKING:
    from resesop.inputs.tables import Table


def sample(folder: Path, points: Path, /, *, name: str | None = None) -> None:
    """Print the recovered coefficient at some points or times, as CSV, with any intervals.

    Parameters
    ----------
    folder
        A result folder.
    points
        A table with columns x, y and z, as far as the mesh has them. For a function of time, a
        table with a column time. Its other columns, such as names, are printed last.
    name
        The name of the coefficient, if there are several.
    """
    require_modules("basix")
    import numpy as np

    from resesop.case.time import Time
    from resesop.inputs.tables import Column, TableFile
    from resesop.results.files import write_table
    from resesop.results.intervals import ENDS, why_no_intervals
    from resesop.results.sampling import axis_names, choose_field
    from resesop.results.store import load

    result = load(folder)
    field = choose_field(result, name)
    axes = axis_names(result.mesh, field)
    columns = [Column(axis) for axis in axes]
    if axes == ["time"]:
        clock = Time.model_validate(result.case.get("time", {})).clock
        columns = [Column("time", aliases=("t",), clock=clock)]
    table = TableFile(points).read(columns, keep_others=True)
    table.require_same_unit(*axes)
    coordinates = np.column_stack([table.columns[axis] for axis in axes])
    values = {"value": result.sample(coordinates, name)}
    if field.lower is not None:
        values |= {end: result.sample(coordinates, name, end=end) for end in ENDS}
    elif "uncertainty" in result.summary:
        print_error(why_no_intervals(result))
    if axes != ["time"]:
        _warn_of_further_axes(table, axes)
    printed = [*((axis, table.columns[axis]) for axis in axes), *values.items()]
    # Scripts find the values by their position or their heading, so neither may change.
    printed += [each for each in table.others if each[0].lower() not in ("value", *ENDS)]
    if is_first_rank():
        rows = zip(*(cells.tolist() for _, cells in printed), strict=True)
        write_table(sys.stdout, [heading for heading, _ in printed], rows)


def _warn_of_further_axes(table: "Table", axes: list[str]) -> None:
    """Warn of a coordinate that varies among the points, but that the mesh does not have."""
    import numpy as np

    from resesop.inputs.columns import name_key

    for column in table.unused:
        if name_key(column.name) in ("y", "z") and len(np.unique(column.values)) > 1:
            print_error(
                f"warning: {table.path}: the column '{column.heading}' varies, but the result is "
                f"{len(axes)}D. The values are taken at {' and '.join(axes)} alone."
            )


def export(
    folder: Path, file: Path, /, *, pixels: int = 256, end: Literal["lower", "upper"] | None = None
) -> None:
    """Write a result's fields for another program.

    Parameters
    ----------
    folder
        A result folder.
    file
        Its suffix chooses the format: .vtu or .csv on the mesh, .npy or .mat on a pixel grid.
    pixels
        Pixels along each side of the grid.
    end
        Write this end of the intervals in place of the values, as a .npy file holds only one.
    """
    require_modules("basix")
    from resesop.results.store import load

    if is_first_rank():
        load(folder).export(file, pixels, end=end)
