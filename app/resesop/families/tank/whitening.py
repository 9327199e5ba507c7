"""Turn a tank's readings into a few numbers with independent errors of size 1."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.spatial import KDTree

from pde_models.families.electrodes import ElectrodeLinearization, ElectrodeModel
from pde_models.geometry.groups import boundary_facets
from pde_models.geometry.mesh_data import Floats, MeshData
from resesop.families.tank.instrument import Instrument, SymmetricPacking
from resesop.families.tank.noise import Noise

# A combination of readings is kept if changes of size 1 in the patches' log conductivity
# move it by this many standard deviations.
INFORMATIVE = 0.3
# A combination is also kept if it responds more than the strongest one divided by this.
STRONGEST_DIVISOR = 2
# The number of patches along the wall, for each electrode.
WALL_PATCHES = 4
# The number of interior patches, for each electrode.
BULK_PATCHES = 20


@dataclass(frozen=True, eq=False)
class Responses:
    """∂T/∂log a for small patches, along the wall and inside."""

    wall: Floats
    bulk: Floats

    @classmethod
    def of(cls, linearization: ElectrodeLinearization, model: ElectrodeModel) -> "Responses":
        """Choose the patches, and return the responses at this linearization. Collective."""
        (unknown,), count = model.parameters.unknowns, len(model.basis)
        wall, bulk = unknown.domain.on_whole_mesh(
            lambda mesh: _centres(mesh, WALL_PATCHES * count, BULK_PATCHES * count)
        )
        _, patch_of = KDTree(np.vstack([wall, bulk])).query(unknown.dofs.points)
        return cls(*np.split(linearization.responses(patch_of, len(wall) + len(bulk)), [len(wall)]))


def whitened(
    instrument: Instrument, noise: Noise, change: Floats, nuisances: Floats, bulk: Floats
) -> tuple[Floats, Floats]:
    """Return A and b, such that A @ δT.ravel() − b is white noise for the true change δT.

    `nuisances` are changes of T that count as error, each at one standard deviation. Combinations
    that do not respond to the patches in `bulk` are left out: they would add only noise.
    """
    pairs = SymmetricPacking(len(instrument.resistance))
    design = noise.whiten(pairs.products(instrument.currents, instrument.probes))
    shared = np.hstack([noise.whiten(noise.shared), design @ pairs.pack(nuisances).T])
    system = np.hstack([design, noise.whiten(change[:, None])])
    # Apply (1 + shared sharedᵀ)^(−½).
    modes, singular_values, _ = linalg.svd(shared, full_matrices=False)
    system -= (modes * (1 - 1 / np.hypot(1, singular_values))) @ (modes.T @ system)
    triangle = np.linalg.qr(system, mode="r")
    modes, singular_values, _ = linalg.svd(
        triangle[:, :-1] @ pairs.pack(bulk).T, full_matrices=False
    )
    reduced = (
        modes[:, singular_values > min(INFORMATIVE, singular_values[0] / STRONGEST_DIVISOR)].T
        @ triangle
    )
    return pairs.on_whole(reduced[:, :-1]), reduced[:, -1]


def _centres(mesh: MeshData, on_wall: int, inside: int) -> list[Floats]:
    """Choose evenly spread nodes, each as far as possible from those chosen before."""
    wall = np.unique(boundary_facets(mesh, "boundary"))
    distance, chosen = np.full(len(mesh.points), np.inf), []
    for nodes, count in ((wall, on_wall), (np.setdiff1d(np.arange(len(distance)), wall), inside)):
        picks = []
        for _ in range(min(count, len(nodes))):
            picks.append(nodes[distance[nodes].argmax()])
            distance = np.minimum(
                distance, ((mesh.points - mesh.points[picks[-1]]) ** 2).sum(axis=1)
            )
        chosen.append(mesh.points[picks])
    return chosen
