"""Local means of an unknown's parameters."""

import numpy as np

from pde_models.geometry.mesh_data import Floats
from pde_models.parameters.unknowns import Unknown


class LocalMean:
    """Averages each parameter with its neighbours, through the nodes. Collective."""

    def __init__(self, unknown: Unknown) -> None:
        self._unknown = unknown
        self._on_nodes = unknown.overlap.getRowSum()
        self._node_volumes = np.where(self._on_nodes.array_r > 0, self._on_nodes.array_r, 1.0)
        self._total = self._sums(np.ones(unknown.size))

    def __call__(self, x: Floats) -> Floats:
        return self._sums(x) / self._total

    def _sums(self, x: Floats) -> Floats:
        unknown, dofs = self._unknown, self._unknown.dofs
        sums = np.empty(dofs.owned)
        unknown.overlap.mult(dofs.vector(unknown.prolong(x)), self._on_nodes)
        self._on_nodes.array[:] /= self._node_volumes
        unknown.overlap.multTranspose(self._on_nodes, dofs.vector(sums))
        return unknown.restrict(sums)
