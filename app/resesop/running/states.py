"""Gather the states of all experiments on the whole mesh."""

from typing import Any

import numpy as np

from pde_models.fem.node_values import at_nodes
from pde_models.geometry.mesh_data import Floats
from resesop.data.measurements import Measurements


def gather_states(measurements: Measurements, states: Floats, most_times: int) -> dict[str, Any]:
    """Return on rank 0 the attributes `states` and `times` of a result. Collective.

    A transient problem keeps its start, its end, and steps that are evenly spread between them.
    """
    equation, named = measurements.model.equation, measurements.named_states(states)
    steps = np.unique(np.linspace(0, len(equation.times) - 1, most_times).round().astype(int))
    values = at_nodes(equation.dofs, np.array([each[steps] for each in named.values()]))
    if values is None:
        return {}
    values = values if values.shape[-1] > 1 else values[..., 0]
    return {
        "states": dict(zip(named, values if equation.transient else values[:, 0], strict=True)),
        "times": equation.times[steps] if equation.transient else None,
    }
