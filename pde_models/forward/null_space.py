"""Find the affine states, such as constants and rigid motions, that a matrix maps to zero."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from petsc4py import PETSc

from pde_models.fem.dofs import Dofs
from pde_models.fem.reductions import largest_magnitude
from pde_models.geometry.mesh_data import Floats, Indices
from pde_models.linear.blocks import Blocks

# A sum is zero if it is below this share of the size of its terms.
NULL_SPACE_TOLERANCE = 1e-13
# In each row of a field's own equations, it must also be below this share of that row's terms.
ROW_TOLERANCE = 1e-6
# A coefficient that elimination has reduced to this share of its terms has cancelled.
CANCELLED = 1e-9


@dataclass(frozen=True)
class Field:
    """A state that is affine in space."""

    # A row for each of 1, x, y and z, and a column for each component.
    coefficients: Floats

    @property
    def leading(self) -> tuple[int, int]:
        """The row and column of the last nonzero coefficient. It is unique within a basis."""
        row, column = np.argwhere(self.coefficients)[-1]
        return int(row), int(column)

    @property
    def is_constant(self) -> bool:
        return not self.coefficients[1:].any()


# Bases of the null spaces of a matrix and of its transpose.
type Bases = tuple[list[Field], list[Field]]


def rigid_motions(dofs: Dofs) -> PETSc.NullSpace | None:
    """Return the rigid motions if the state is a vector in space, and else None. Collective.

    They are the near null space, which algebraic multigrid needs on its coarse levels.
    """
    domain, axes = dofs.domain, [each.axis for each in dofs.point_components.values()]
    if domain.dimension == 1 or axes != list(range(dofs.component_count)):
        return None
    nodes = dofs.points[: dofs.owned : domain.dimension]
    middle = domain.comm.allreduce(nodes.sum(axis=0)) / domain.comm.allreduce(len(nodes))
    places = (nodes - middle).ravel() / domain.extent
    vector = PETSc.Vec().createWithArray(places, dofs.sizes, domain.dimension, domain.comm)
    return PETSc.NullSpace().createRigidBody(vector)


class AffineFields:
    """The affine states of a space; of a scalar, the constants alone. Methods are collective.

    `admissible` is a basis of those that vanish at the owned degrees of freedom in `held`.
    """

    def __init__(self, dofs: Dofs, blocks: Blocks, held: Indices) -> None:
        self.dofs, self.blocks, self.held = dofs, blocks, held
        self._comm = comm = dofs.domain.comm
        self._monomials, sizes = [np.ones(dofs.size)], [1.0]
        for coordinate in dofs.points.T / dofs.domain.extent if blocks.count > 1 else []:
            middle = comm.allreduce(coordinate[: dofs.owned].sum()) / dofs.sizes[1]
            self._monomials.append(coordinate - middle)
            # Far from the origin, coordinates are rounded more coarsely.
            sizes.append(1 + largest_magnitude(comm, coordinate))
        self._monomial_sizes = np.array(sizes)
        units = np.eye(len(sizes) * blocks.count).reshape(-1, len(sizes), blocks.count)
        fields = [each for each in map(Field, units) if each.leading[1] in dofs.point_components]
        self.admissible = self._vanishing(fields, lambda values: values, np.eye(blocks.count), held)

    def values(self, field: Field) -> Floats:
        """Return the field at each degree of freedom, with the ghosts."""
        pairs = zip(field.coefficients, self._monomials, strict=True)
        return np.sum([row[self.dofs.component_numbers] * each for row, each in pairs], axis=0)

    def null_spaces(self, matrix: PETSc.Mat) -> Bases | None:
        """Return the admissible fields that the matrix and its transpose map to zero.

        The matrix is not yet constrained. If it is not finite, the result is None.
        """
        norms = self.blocks.norms(matrix)
        if not np.isfinite(norms).all():
            return None
        product = partial(self.dofs.product, matrix)
        transposed = partial(product, transpose=True)
        return self._null_space(product, norms), self._null_space(transposed, norms.T)

    def name(self, field: Field) -> str:
        """Return words for the field, such as "a rotation of components 0 and 1"."""
        numbers = np.flatnonzero(field.coefficients[0 if field.is_constant else 1 :].any(axis=0))
        if len(numbers) > 1:
            kind = "a constant in" if field.is_constant else "a rotation of"
            return f"{kind} components {' and '.join(map(str, numbers))}"
        row, number = field.leading
        if row > 0:
            return f"a tilt of component {number} along {'xyz'[row - 1]}"
        if self.blocks.count == 1:
            return "a constant"
        axis = self.dofs.component(number).axis
        motion = "" if axis is None else f" (a translation along {'xyz'[axis]})"
        return f"a constant in component {number}{motion}"

    def _null_space(self, apply: Callable[[Floats], Floats], norms: Floats) -> list[Field]:
        rows, basis = np.delete(np.arange(self.dofs.owned), self.held), []
        for field in self._vanishing(self.admissible, apply, norms, rows):
            # Test each row too: beside a few large rows, as of a penalty, all others seem to be 0.
            sizes = np.abs(field.coefficients).sum(axis=0)[self.blocks.of_row]
            terms = apply(sizes * self.blocks.probe_values)
            image = apply(self.values(field)[: self.dofs.owned])
            too_large = (np.abs(image) > ROW_TOLERANCE * np.abs(terms)) & (sizes > 0)
            if not self._comm.allreduce(too_large[rows].sum()):
                basis.append(field)
        return basis

    def _vanishing(
        self, fields: list[Field], apply: Callable[[Floats], Floats], norms: Floats, rows: Indices
    ) -> list[Field]:
        """Return the combinations whose images vanish in these rows, one equation after another."""
        for block, block_norms in enumerate(norms):
            own = rows[self.blocks.of_row[rows] == block]
            images = [apply(self.values(field)[: self.dofs.owned])[own] for field in fields]
            fields = self._eliminate(fields, images, np.outer(self._monomial_sizes, block_norms))
        return fields

    def _eliminate(self, fields: list[Field], images: list[Floats], effects: Floats) -> list[Field]:
        """Orthogonalize the images in turn, and return the combinations whose image vanishes.

        `effects` has the size of the terms that each coefficient adds to an image.
        """
        vanishing: list[Field] = []
        others: list[tuple[Floats, Floats]] = []  # coefficients, and their image of size 1
        for field, image in zip(fields, images, strict=True):
            coefficients, terms = field.coefficients, np.abs(field.coefficients)
            for other, direction in others:
                along, square = self._comm.allreduce(np.array([image, direction]) @ direction)
                if abs(share := along / square) > NULL_SPACE_TOLERANCE * np.sum(terms * effects):
                    coefficients, image = coefficients - share * other, image - share * direction
                    terms = terms + np.abs(share * other)
            coefficients = np.where(np.abs(coefficients) > CANCELLED * terms, coefficients, 0.0)
            size = largest_magnitude(self._comm, image)
            if size <= NULL_SPACE_TOLERANCE * np.sum(terms * effects):
                vanishing.append(Field(coefficients))
            else:
                others.append((coefficients / size, image / size))
        return vanishing
