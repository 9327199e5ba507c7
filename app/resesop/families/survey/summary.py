"""What a survey adds to a result: the columns of its readings, and entries of the summary."""

from typing import Any

import numpy as np

from pde_models.geometry.mesh_data import Floats, MeshData
from resesop.data.measurements import Columns
from resesop.families.survey.line import Line
from resesop.families.survey.meshes import ground_of
from resesop.families.survey.records import labels

# The section reaches this many times as deep as the median depth of the deepest reading.
DEPTH_FACTOR = 1.5


def reading_columns(line: Line, values: Floats, predictions: Floats, errors: Floats | None) -> Columns:
    """Return the columns for these apparent resistivities and their relative errors."""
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
    return columns | {"sigma": errors * values, "misfit": np.log(values / predictions) / errors}


def section_depth(mesh: MeshData, line: Line) -> float:
    """Return how far below the surface the section is shown."""
    x, y = line.survey.positions.T
    buried = np.interp(x, *ground_of(mesh, line).T) - y
    seen = line.survey.median_depths().max()
    return float(DEPTH_FACTOR * max(seen, buried.max()))


def survey_summary(mesh: MeshData, readings: Columns, line: Line, **facts: Any) -> dict[str, Any]:
    """Return the entries for summary.json. `facts` go into that of the survey."""
    fitted = np.logical_not(readings.get("outlier", False) | readings.get("held_out", False))
    shares = 1 - readings["prediction"] / readings["value"]
    survey = {
        "electrodes": line.survey.positions.tolist(),
        "depth": section_depth(mesh, line),
        **facts,
    }
    return {"relative_rms": float(np.sqrt(np.mean(shares**2, where=fitted))), "survey": survey}
