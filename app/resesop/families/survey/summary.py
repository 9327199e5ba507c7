"""What a survey adds to a result: the columns of its readings, and entries of the summary."""

import math
from typing import Any

import numpy as np

from pde_models.geometry.mesh_data import Floats, MeshData
from resesop.data.measurements import Columns
from resesop.families.survey.line import Line
from resesop.families.survey.meshes import ground_of
from resesop.families.survey.records import labels
from resesop.results.misfits import mean_square_of_fitted
from resesop.results.result import Result
from resesop.results.sampling import positions
from resesop.results.section import Section
from resesop.solver.stop_reasons import Stop

# The section is this many times as deep as the deepest electrode, or median depth of a reading.
DEPTH_FACTOR = 1.4
# No ground has a resistivity that is this factor beyond those of all readings.
IMPLAUSIBLE = 1000.0


def reading_columns(
    line: Line, values: Floats, predictions: Floats, misfits: Floats, errors: Floats | None
) -> Columns:
    """Return the columns of apparent resistivities. Their misfits and errors are relative ones."""
    numbers = line.numbers_of_readings()
    columns: Columns = {
        "experiment": np.array(labels(numbers[:, :2])),
        "electrodes": np.array(labels(numbers)),
        "midpoint": line.survey.midpoints()[:, 0],
        "pseudodepth": line.survey.median_depths(),
        "value": values,
        "prediction": predictions,
    }
    if errors is None:
        return columns
    return columns | {"sigma": errors * values, "misfit": misfits / errors}


def section_of(mesh: MeshData, line: Line) -> Section:
    """Return the part of the ground that the line's readings see."""
    electrodes, ground = line.survey.without_unused().positions, ground_of(mesh, line)
    buried = np.interp(electrodes[:, 0], *ground.T) - electrodes[:, 1]
    depth = DEPTH_FACTOR * max(line.survey.median_depths().max(), buried.max())
    # Beside boreholes, there is something to see as well.
    margin = max(0, depth - np.ptp(electrodes[:, 0])) / 2 if buried.max() > line.spacing else 0
    left, right = electrodes[:, 0].min() - margin, electrodes[:, 0].max() + margin
    x = np.r_[left, ground[(left < ground[:, 0]) & (ground[:, 0] < right), 0], right]
    return Section(electrodes, np.column_stack([x, np.interp(x, *ground.T)]), float(depth))


def survey_summary(result: Result, line: Line, facts: dict[str, Any]) -> dict[str, Any]:
    """Return the entries for summary.json. `facts` go into that of the survey."""
    readings, section = result.readings, section_of(result.mesh, line)
    shares = 1 - readings["prediction"] / readings["value"]
    return {
        "relative_rms": math.sqrt(mean_square_of_fitted(shares, readings)),
        "survey": section.as_summary() | facts,
    } | _if_implausible(result, section)


def _if_implausible(result: Result, section: Section) -> dict[str, Any]:
    """A field can meet errors that are too low, by values that no ground has."""
    (field,), measured = result.fields.values(), result.readings["value"]
    values = field.values[section.contains(positions(result.mesh, field.location))]
    low = min(measured.min(), field.initial.min()) / IMPLAUSIBLE
    high = max(measured.max(), field.initial.max()) * IMPLAUSIBLE
    if not result.summary["converged"] or ((low < values) & (values < high)).all():
        return {}
    message = (
        f"The readings are fitted only by resistivities from {values.min():.3g} to "
        f"{values.max():.3g} Ωm, so the section shows their errors. Raise data.relative_sigma, or "
        "set calibration.drop_outliers = true."
    )
    return {"converged": False, "stop_reason": str(Stop.NOISE_FLOOR), "message": message}
