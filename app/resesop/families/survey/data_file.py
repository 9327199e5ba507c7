"""A survey's potentials by electrode, and its simulated readings as a data file."""

import numpy as np

from pde_models.families.quadrupoles import REMOTE
from pde_models.families.surveys import SurveyModel
from pde_models.fem.domain import Domain
from pde_models.geometry.mesh_data import Floats
from resesop.case.survey import SurveyCase
from resesop.data.measurements import Columns, with_headings
from resesop.families.survey.line import Line
from resesop.families.survey.setup import unit_resistances
from resesop.inputs.columns import split_unit
from resesop.inputs.surveys.contents import ELECTRODES
from resesop.inputs.surveys.quantities import unit_scale


def electrode_states(model: SurveyModel, line: Line, states: Floats) -> dict[str, Floats]:
    """Return the potential in the section's plane, for one ampere at each electrode."""
    indices = line.survey.indices
    numbers = line.numbers[np.unique(indices[indices != REMOTE])]
    potentials = np.tensordot(model.observations.shares, states, 1)
    return {f"electrode{n}": each[None] for n, each in zip(numbers, potentials, strict=True)}


def as_data_file(case: SurveyCase, domain: Domain, line: Line, readings: Columns) -> Columns:
    """Return a table of the resistances and the apparent resistivities. Collective."""
    unit = unit_resistances(case, domain, line)
    headings, values = case.data.columns if case.data else {}, readings["value"]
    columns: Columns = dict(zip(ELECTRODES, line.numbers_of_readings().T, strict=True))
    quantities = {"resistance": values * unit, "rhoa": values}
    if case.synthetic and case.synthetic.noise:
        quantities["error"] = np.full(len(values), case.synthetic.noise)
    # The case may name further columns, which the file must then have.
    ones = np.ones(len(values))
    others = {"voltage": values * unit, "current": ones, "k": 1 / unit, "valid": ones}
    for name in headings.keys() - columns.keys() - quantities.keys():
        quantities[name] = others.get(name, 0 * ones)
    for name, each in quantities.items():
        columns[name] = each / unit_scale(line.path, name, split_unit(headings.get(name, name))[1])
    for name, own in zip(ELECTRODES, line.survey.indices.T, strict=True):
        x, z = np.where(own == REMOTE, np.nan, line.survey.positions[own].T)
        columns |= {f"{name}_x": x, f"{name}_z": z}
    return with_headings(columns, headings)
