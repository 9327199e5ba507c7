"""A family is a schema and a function, entered in two registries."""

from typing import Literal

import numpy as np
import pytest

import resesop
from pde_models.fem.collective import on_root
from pde_models.fem.domain import Domain
from pde_models.forward import builtin
from pde_models.forward.conditions import Experiment
from pde_models.forward.equation import Equation, Physics
from pde_models.forward.model import PdeModel
from pde_models.forward.observations import FieldObservation
from resesop.case.families import SCHEMAS
from resesop.case.schema import Case
from resesop.case.sections import Model
from resesop.case.values import Positive, Section
from resesop.data.simulation import Simulator
from resesop.families import FAMILIES, Family
from resesop.problem.meshes import make_mesh
from resesop.problem.unknowns import make_parameters
from support.runs import CASE, limited


def test_the_two_registries_agree():
    assert {name: family.schema for name, family in FAMILIES.items()} == SCHEMAS


class OvenModel(Model):
    type: Literal["oven"]


class Oven(Section):
    temperature: Positive


class OvenCase(Case):
    model: OvenModel
    oven: Oven

    @property
    def default_unknown(self):
        return "c"


def build(case, comm):
    def model_on(domain):
        parameters = make_parameters(case, domain)
        physics = Physics(builtin.residual, domain.scalar_space(1).ufl_element())
        heated = Experiment(dirichlet={"boundary": {0: case.oven.temperature}})
        equation = Equation(domain, physics, parameters.unknowns, [heated])
        return PdeModel(equation, parameters, FieldObservation(equation, [0], np.zeros(1), None))

    model = model_on(Domain(comm, on_root(comm, lambda: make_mesh(case.mesh))))
    labels = {"experiment": np.full(model.observations.total, "1")}
    return Simulator(model, model_on, lambda: labels, "field").measurements(case)


def test_a_new_family_needs_no_other_change(tmp_path, monkeypatch):
    monkeypatch.setitem(SCHEMAS, "oven", OvenCase)
    monkeypatch.setitem(FAMILIES, "oven", Family(OvenCase, build))
    case = {key: CASE[key] for key in ("mesh", "unknown", "synthetic")}
    case |= {"model": {"type": "oven"}, "oven": {"temperature": 2.0}}
    resesop.run(case, tmp_path, changes=limited(1))
    result = resesop.run(tmp_path / "case.toml", tmp_path, changes=limited(50), resume=True)
    built_in = resesop.run(CASE, changes={"experiment.dirichlet.boundary": 2})
    assert result.summary["converged"] and (tmp_path / "report.html").exists()
    assert result.fields["c"].values == pytest.approx(built_in.fields["c"].values, rel=1e-6)
    with pytest.raises(resesop.InputError, match=r"\[oven\] has no meaning for reaction"):
        resesop.run(CASE | {"oven": case["oven"]})
    with pytest.raises(resesop.InputError, match=r"\[time\] has no meaning for oven"):
        resesop.run(case | {"time": {"end": 1, "steps": 1}})
