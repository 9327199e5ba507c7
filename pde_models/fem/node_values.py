"""The values of states at the nodes of the whole mesh, for pictures and files."""

from collections.abc import Iterator

import basix.ufl
import numpy as np
from dolfinx import fem
from scipy import sparse

from pde_models.fem.compatibility import cell_nodes
from pde_models.fem.dofs import Component, Dofs, parts_of
from pde_models.geometry.mesh_data import Floats


def at_nodes(dofs: Dofs, states: Floats) -> Floats | None:
    """Evaluate states at the mesh's nodes. Collective.

    Args:
        dofs: The degrees of freedom.
        states: An array whose last axis runs over them, with the ghosts.

    Returns:
        On rank 0 an array in which (nodes, components) replaces that axis. A discontinuous
        component has the mean of its values in the cells around a node.
    """
    domain, rows = dofs.domain, states.reshape(np.prod(states.shape[:-1], dtype=int), dofs.size)
    sums, counts = zip(*(_summed(*each) for each in _scalars(dofs, rows)), strict=True)
    nodes = np.asarray(domain.mesh.geometry.input_global_indices)
    parts = domain.comm.gather((nodes, np.stack(sums, axis=-1), np.stack(counts, axis=-1)))
    if parts is None:
        return None
    total = np.zeros((len(rows), len(domain.whole.points), len(sums)))
    count = np.zeros(total.shape[1:])
    for own, own_sums, own_counts in parts:
        total[:, own] += own_sums
        count[own] += own_counts
    total /= count
    return total.reshape(*states.shape[:-1], *count.shape)


def _scalars(dofs: Dofs, rows: Floats) -> Iterator[tuple[Component, Floats]]:
    """Yield each component in a Lagrange element, with the arrays that hold its values."""
    number = 0
    for space, _ in parts_of(dofs.space):
        size = space.element.basix_element.value_size
        if scalar := dofs.point_components.get(number):
            yield scalar, rows
        else:
            yield from _scalars(*_interpolated(dofs, space, rows))
        number += size


def _interpolated(dofs: Dofs, part: fem.FunctionSpace, rows: Floats) -> tuple[Dofs, Floats]:
    """Interpolate a part in another element, such as Raviart-Thomas, into a Lagrange element."""
    mesh, shape = dofs.domain.mesh, part.ufl_element().reference_value_shape
    element = basix.ufl.element("DG", mesh.basix_cell(), 1, shape=shape or None)
    space, places = part.collapse() if part is not dofs.space else (part, np.arange(dofs.size))
    source, target = fem.Function(space), fem.Function(fem.functionspace(mesh, element))
    values = np.empty((len(rows), len(target.x.array)))
    for row, interpolated in zip(rows, values, strict=True):
        source.x.array[:] = row[np.ravel(places)]
        target.interpolate(source)
        interpolated[:] = target.x.array
    return Dofs(dofs.domain, target.function_space), values


def _summed(scalar: Component, rows: Floats) -> tuple[Floats, Floats]:
    """Return for each of this rank's nodes the sum of its values in some cells, and their count."""
    mesh, element = scalar.space.mesh, scalar.space.element.basix_element
    nodes, count = cell_nodes(mesh), len(mesh.geometry.x)
    reference = mesh.ufl_domain().ufl_coordinate_element().basix_element.points
    shapes = element.tabulate(0, reference)[0, :, :, 0]
    entries = np.arange(nodes.size)
    if not element.discontinuous:  # One cell for each node is enough.
        last = np.empty(count, entries.dtype)
        last[nodes.ravel()] = entries
        entries = last
    cell, place = np.divmod(entries, nodes.shape[1])
    targets = nodes[cell, place]
    indices = targets.repeat(element.dim), scalar.cell_dofs[cell].ravel()
    matrix = sparse.csr_array((shapes[place].ravel(), indices), (count, rows.shape[1]))
    return (matrix @ rows.T).T, np.bincount(targets, minlength=count).astype(float)
