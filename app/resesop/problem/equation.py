"""The equation that a case describes, on a given mesh."""

from dataclasses import replace

import basix.ufl
import numpy as np
import ufl

from pde_models.fem.domain import Domain
from pde_models.fem.profiles import Profile
from pde_models.forward import builtin
from pde_models.forward.conditions import Components, Experiment, PointSource
from pde_models.forward.equation import Equation, Physics
from pde_models.geometry.mesh_data import Floats
from pde_models.parameters.space import Parameters
from resesop.case.equation import EquationCase
from resesop.case.experiment import Experiment as ExperimentSection
from resesop.case.values import Value, Values
from resesop.errors import InputError
from resesop.problem.grading import source_points
from resesop.problem.model_file import load_model
from resesop.problem.profiles import Profiles
from resesop.problem.times import make_times
from resesop.problem.unknowns import make_parameters


def make_equation(
    case: EquationCase, domain: Domain, times: Floats | None = None, readings: Floats | None = None
) -> tuple[Equation, Parameters]:
    """Return the case's equation, with the space of its unknowns. Collective.

    Args:
        case: The case.
        domain: The mesh.
        times: The start and the end of each step. By default they follow from [time].
        readings: The times at which the state is read, for choosing those.
    """
    physics = _physics(case, domain)
    experiments = _experiments(case, domain, physics.element.reference_value_size)
    if case.time and times is None:
        readings = np.zeros(0) if readings is None else readings
        times = make_times(case, experiments, domain, readings, physics.time_order)
    parameters = make_parameters(case, domain, times=times)
    return Equation(domain, physics, parameters.unknowns, experiments, times), parameters


def _physics(case: EquationCase, domain: Domain) -> Physics:
    model = case.model
    shape = (model.components,) if model.components > 1 else None
    element = basix.ufl.element("Lagrange", domain.mesh.basix_cell(), model.degree, shape=shape)
    if not case.has_user_code:
        return Physics(
            builtin.residual,
            element,
            axisymmetric=model.axisymmetric,
            has_rate=True,
            time_order=2 if case.time and case.time.steps is None else 1,
            flux=builtin.flux,
        )
    residual, make_element = load_model(model, domain.comm)
    if make_element:
        element = make_element(domain.mesh)
        if not isinstance(element, ufl.AbstractFiniteElement):
            raise InputError(
                f"element(mesh) returned {type(element).__name__}, not an element. "
                "Return one from basix.ufl.element or basix.ufl.mixed_element."
            )
    return Physics(residual, element)


def _experiments(case: EquationCase, domain: Domain, count: int) -> list[Experiment]:
    """Return the experiments for a state with so many components."""
    clock, names = case.time.clock if case.time else None, case.factor_names
    coefficients, knowns = Profiles(domain, clock), Profiles(domain, clock, names)
    factors = {name: Profiles(domain, clock, names, name) for name in names}

    def coefficient(value: Value) -> tuple[Profile, ...]:
        return coefficients.several(value) if case.has_user_code else (coefficients.of(value),)

    experiments = []
    for section in case.experiment:
        values = case.model.coefficients | section.coefficients
        if missing := [name for name in case.known_names if name not in values]:
            raise InputError(
                f"Only some experiments give the coefficient '{missing[0]}'. "
                "Give it in all, or give the others' value in [model.coefficients]."
            )
        held = [name for name in names if name in section.variables(names)]
        experiments.append(
            replace(
                _experiment(section, domain, knowns, count),
                knowns={name: coefficient(values[name]) for name in case.known_names},
                factors={name: _experiment(section, domain, factors[name], count) for name in held},
            )
        )
    return experiments


def _experiment(
    section: ExperimentSection, domain: Domain, profiles: Profiles, count: int
) -> Experiment:
    def components(values: Values) -> Components:
        return profiles.components(values, count)

    sources = section.point_sources
    places = domain.on_whole_mesh(lambda mesh: [source_points(each, mesh) for each in sources])
    return Experiment(
        source=components(section.source),
        dirichlet={group: components(values) for group, values in section.dirichlet.items()},
        neumann={group: components(values) for group, values in section.neumann.items()},
        robin={
            group: (components(r.coefficient), components(r.ambient))
            for group, r in section.robin.items()
        },
        initial=components(section.initial),
        name=section.name,
        point_sources=[
            PointSource(tuple(point), components(source.rate))
            for source, points in zip(sources, places, strict=True)
            for point in points
        ],
    )
