"""The unknowns that a case describes, on a given mesh."""

from mpi4py import MPI

import numpy as np

from pde_models.fem.domain import Domain
from pde_models.fem.profiles import Formula, Profile, sample
from pde_models.fem.reductions import global_min
from pde_models.geometry.mesh_data import Floats, MeshData
from pde_models.parameters.metrics import Metric, Prior
from pde_models.parameters.space import Parameters
from pde_models.parameters.unknowns import Placement, Unknown
from resesop.case import sections
from resesop.case.equation import EquationCase
from resesop.case.schema import Case
from resesop.case.values import Value
from resesop.errors import InputError
from resesop.problem.profiles import Profiles

# An initial value may exceed a bound by this share of the bound, as from rounding.
BOUND_TOLERANCE = 1e-12


def make_parameters(
    case: Case, domain: Domain, factor: float = 1.0, times: Floats | None = None
) -> Parameters:
    """Return the space of the case's unknowns. Collective.

    `factor` multiplies their starts. A function of time is sought at the ends of the steps through
    `times`.
    """
    metrics = []
    for name, section in zip(case.unknown_names, case.unknown, strict=True):
        placement = Placement(section.space, tuple(section.regions), section.boundary)
        mesh = _time_axis(domain.comm, times) if section.space == "time" else domain
        unknown = Unknown(
            mesh,
            name,
            profile_for(case, mesh, placement, section.initial),
            placement,
            transform=section.transform,
            factor=factor,
            positive=case.must_be_positive(name),
            takes_logarithm=case.interpolates_logarithm,
        )
        weight = _weight(unknown, section) if len(case.unknown) > 1 else 1.0
        prior = Prior(
            section.norm, section.length, section.p or 2, section.lower, section.upper, weight
        )
        _require_within_bounds(unknown, prior)
        metrics.append(Metric(unknown, prior))
        metrics[-1].weigh(
            _local_weights(unknown, profile_for(case, mesh, placement, section.weight))
        )
    return Parameters(metrics)


def profile_for(case: Case, domain: Domain, placement: Placement, value: Value) -> Profile:
    """Return a value as a profile on an unknown's own mesh. Collective."""
    if placement.space != "time":
        return Profiles(domain).of(value)
    assert isinstance(case, EquationCase) and case.time
    history = None if isinstance(value, dict) else Profiles(domain, case.time.clock).of(value)
    if isinstance(history, float):
        return history
    if not isinstance(history, Formula) or history.varies_in_space:
        raise InputError(
            'With space = "time", the start, the weight and the truth of an unknown depend on the '
            "time alone. Give a number, an expression in t, or a series."
        )
    return Formula(lambda points, _: history.at(points, points[:, 0]))


def _time_axis(comm: MPI.Comm, times: Floats | None) -> Domain:
    if times is None or len(times) < 3:
        raise InputError('unknown.space = "time" needs [time], with two steps or more.')
    cells = np.arange(len(times) - 2)[:, None] + np.arange(2)
    return Domain(comm, MeshData(times[1:, None], cells, "interval") if comm.rank == 0 else None)


def _weight(unknown: Unknown, section: sections.Unknown) -> float:
    """Return the weight with which a change by the unknown's scale, everywhere, has norm 1."""
    scale = section.scale or unknown.typical_size(unknown.start)
    if scale == 0:
        raise InputError(
            f"'{unknown.name}' starts at 0, which says nothing of its size beside the other "
            "unknowns. Give its scale: the change that you expect."
        )
    return float(1 / (scale**2 * unknown.volume))


def _local_weights(unknown: Unknown, profile: Profile) -> Floats:
    values = sample(profile, unknown.dofs, np.arange(unknown.dofs.owned))
    least = global_min(unknown.domain.comm, values[unknown.support])
    if least <= 0:
        raise InputError(
            f"The weight of '{unknown.name}' falls to {least:g}, but must be positive. Raise it."
        )
    return unknown.restrict(values) / unknown.restrict(np.ones_like(values))


def _require_within_bounds(unknown: Unknown, prior: Prior) -> None:
    values, (lower, upper) = unknown.initial[unknown.support], prior.bounds
    lower, upper = lower - BOUND_TOLERANCE * abs(lower), upper + BOUND_TOLERANCE * abs(upper)
    if unknown.domain.comm.allreduce(bool(((values < lower) | (values > upper)).any()), MPI.LOR):
        raise InputError(
            f"The initial value of '{unknown.name}' lies outside its bounds. Change one of them."
        )
