"""Hold out some readings, whose misfit stops the iteration when δ is unknown."""

import copy
from dataclasses import replace

import numpy as np

from pde_models.fem.collective import from_root
from pde_models.forward.observations import Observation
from pde_models.geometry.mesh_data import Indices, Mask
from resesop.data.measurements import Columns, Evaluation, Measurements, NoiseLevel
from resesop.errors import InputError
from resesop.solver.settings import Settings
from resesop.solver.spaces import norm

# The share of the groups of readings that is held out.
SHARE = 0.15
# The seed with which the groups are chosen.
SEED = 0
# The least number of groups if the case asks for the held-out rule.
LEAST_GROUPS = 10
# The least number of groups for the held-out rule to be chosen automatically.
ENOUGH_GROUPS = 60


def with_held_out(given: Measurements, settings: Settings) -> Measurements:
    """Hold out readings if the stopping rule needs that, and mark them. Collective."""
    groups, comm = _groups_to_hold_out(given, settings), given.model.parameters.comm
    if groups is None:
        return given
    held = from_root(comm, lambda: choose_groups(groups))

    def readings(at: Evaluation) -> Columns:
        return given.readings(at) | ({"held_out": held} if comm.rank == 0 else {})

    return replace(given, held_out=hold_out(given.model.observations, held), readings=readings)


def with_all_fitted(given: Measurements, held: Measurements, noise: NoiseLevel) -> Measurements:
    """Undo `with_held_out`, which made `held` from `given`. Collective.

    `noise` is that of the readings that were not held out, and is scaled up to all of them.
    """
    space, ones = given.model.observations, given.model.observations.ones()
    assert isinstance(held.held_out, Observation) and noise.delta is not None
    part = norm(space, ones)
    space.weights = space.weights + held.held_out.weights
    return replace(given, noise=replace(noise, delta=noise.delta * norm(space, ones) / part))


def _groups_to_hold_out(given: Measurements, settings: Settings) -> Indices | None:
    """Return each reading's group if the stopping rule needs held-out readings."""
    if not settings.method_class.regularizes:
        return None
    asked = settings.stop == "held-out"
    if not asked and (settings.stop != "auto" or given.noise.delta is not None):
        return None
    groups = np.arange(given.model.observations.total) if given.groups is None else given.groups
    count = len(np.unique(groups))
    if asked and count < LEAST_GROUPS:
        raise InputError(
            f"{count} distinct reading(s) are too few to hold some out. Leave solver.stop out."
        )
    return groups if asked or count >= ENOUGH_GROUPS else None


def choose_groups(groups: Indices) -> Mask:
    """Pick whole groups at random, given each reading's group."""
    labels, group_of = np.unique(groups, return_inverse=True)
    order = np.random.default_rng(SEED).permutation(len(labels))
    return order[group_of] < max(1, round(SHARE * len(labels)))


def hold_out(observation: Observation, held: Mask) -> Observation:
    """Set the weights of these readings to zero, and return a space that weights them alone.

    `held` has an entry for every reading, in the order of their keys. Collective.
    """
    is_held = observation.layout.scatter(held.astype(float))
    held_out = copy.copy(observation)
    held_out.weights = observation.weights * is_held
    observation.weights = observation.weights * (1 - is_held)
    return held_out
