"""The unknowns and the equation that a case describes, on a given mesh."""

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl

from pde_models.fem.domain import Domain
from pde_models.fem.profiles import Profile, sample
from pde_models.forward import builtin
from pde_models.forward.conditions import Components, Experiment
from pde_models.forward.equation import Equation, Physics
from pde_models.geometry.mesh_data import Floats
from pde_models.parameters.metrics import Metric, Prior
from pde_models.parameters.space import Parameters
from pde_models.parameters.unknowns import Placement, Unknown
from resesop.case import sections
from resesop.case.equation import EquationCase
from resesop.case.equation import Experiment as ExperimentSection
from resesop.case.schema import Case
from resesop.case.values import Values
from resesop.errors import InputError
from resesop.problem.model_file import load_model
from resesop.problem.profiles import Profiles

# An initial value may exceed a bound by this share of the bound, as from rounding.
BOUND_TOLERANCE = 1e-12


def make_parameters(case: Case, domain: Domain, factor: float = 1.0) -> Parameters:
    """Return the space of the case's unknowns. `factor` multiplies their starts. Collective."""
    profiles, metrics = Profiles(domain), []
    for name, section in zip(case.unknown_names, case.unknown, strict=True):
        unknown = Unknown(
            domain,
            name,
            profiles.of(section.initial),
            Placement(section.space, tuple(section.regions), section.boundary),
            transform=section.transform,
            factor=factor,
            positive=case.must_be_positive(name),
        )
        weight = _weight(unknown, section) if len(case.unknown) > 1 else 1.0
        prior = Prior(
            section.norm, section.length, section.p or 2, section.lower, section.upper, weight
        )
        _require_within_bounds(unknown, prior)
        metrics.append(Metric(unknown, prior))
        metrics[-1].weigh(_local_weights(unknown, profiles.of(section.weight)))
    return Parameters(metrics)


def make_equation(
    case: EquationCase, parameters: Parameters, times: Floats | None = None
) -> Equation:
    """Return the case's equation on the unknowns' mesh, by default at its own times. Collective."""
    domain = parameters.unknowns[0].domain
    physics = _physics(case, domain)
    profiles = Profiles(domain, case.time.clock if case.time else None)
    count = physics.element.reference_value_size
    experiments = [_experiment(case, section, profiles, count) for section in case.experiment]
    if case.time and times is None:
        times = np.linspace(case.time.first, case.time.last, case.time.steps + 1)  # type: ignore
    return Equation(domain, physics, parameters.unknowns, experiments, times)


def _physics(case: EquationCase, domain: Domain) -> Physics:
    model = case.model
    shape = (model.components,) if model.components > 1 else None
    element = basix.ufl.element("Lagrange", domain.mesh.basix_cell(), model.degree, shape=shape)
    if not case.has_user_code:
        return Physics(builtin.residual, element, axisymmetric=model.axisymmetric)
    residual, make_element = load_model(model, domain.comm)
    if make_element:
        element = make_element(domain.mesh)
        if not isinstance(element, ufl.AbstractFiniteElement):
            raise InputError(
                f"element(mesh) returned {type(element).__name__}, not an element. "
                "Return one from basix.ufl.element or basix.ufl.mixed_element."
            )
    return Physics(residual, element)


def _experiment(
    case: EquationCase, section: ExperimentSection, profiles: Profiles, count: int
) -> Experiment:
    knowns = case.model.coefficients | section.coefficients
    if missing := [name for name in case.known_names if name not in knowns]:
        raise InputError(
            f"Only some experiments give the coefficient '{missing[0]}'. "
            "Give it in all, or give the others' value in [model.coefficients]."
        )

    def components(values: Values) -> Components:
        return profiles.components(values, count)

    return Experiment(
        source=components(section.source),
        dirichlet={group: components(values) for group, values in section.dirichlet.items()},
        neumann={group: components(values) for group, values in section.neumann.items()},
        robin={
            group: (components(r.coefficient), components(r.ambient))
            for group, r in section.robin.items()
        },
        initial=components(section.initial),
        knowns={name: profiles.of(knowns[name]) for name in case.known_names},
        name=section.name,
    )


def _weight(unknown: Unknown, section: sections.Unknown) -> float:
    """Return the weight with which a change by the unknown's scale, everywhere, has norm 1."""
    largest = unknown.domain.comm.allreduce(np.abs(unknown.start).max(initial=0), MPI.MAX)
    scale = section.scale or (1.0 if unknown.logarithmic else largest)
    if scale == 0:
        raise InputError(
            f"'{unknown.name}' starts at 0, which says nothing of its size beside the other "
            "unknowns. Give its scale: the change that you expect."
        )
    return float(1 / (scale**2 * unknown.volume))


def _local_weights(unknown: Unknown, profile: Profile) -> Floats:
    values = sample(profile, unknown.dofs, np.arange(unknown.dofs.owned))
    least = unknown.domain.comm.allreduce(values[unknown.support].min(initial=np.inf), MPI.MIN)
    if least <= 0:
        raise InputError(
            f"The weight of '{unknown.name}' falls to {least:g}, but must be positive. Raise it."
        )
    return unknown.restrict(values) / unknown.restrict(np.ones_like(values))


def _require_within_bounds(unknown: Unknown, prior: Prior) -> None:
    values = unknown.initial[unknown.support]
    lower = -np.inf if prior.lower is None else prior.lower - BOUND_TOLERANCE * abs(prior.lower)
    upper = np.inf if prior.upper is None else prior.upper + BOUND_TOLERANCE * abs(prior.upper)
    if unknown.domain.comm.allreduce(bool(((values < lower) | (values > upper)).any()), MPI.LOR):
        raise InputError(
            f"The initial value of '{unknown.name}' lies outside its bounds. Change one of them."
        )
