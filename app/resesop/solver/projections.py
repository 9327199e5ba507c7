"""Metric projections, reduced to the Gram matrix Gᵢⱼ = ⟨uᵢ, uⱼ⟩ of the sets' normals.

Each function returns the multipliers t of the shortest step s = −Σ tⱼuⱼ into its set. The sets are
stated for the step, as lowerⱼ ≤ ⟨uⱼ, s⟩ ≤ upperⱼ: an offset measured from the origin would lose its
digits as the residual falls.
"""

import numpy as np
import scipy

from resesop.solver.spaces import Floats

# Unit vectors count as dependent where their Gram matrix has an eigenvalue below this.
DEPENDENT = 1e-12
# Eigenvalues below the greatest by this factor are rounding errors, which must not be inverted.
LARGEST_CONDITION = 1e14
# The most Newton steps for μ in `onto_all_combinations`.
MOST_NEWTON_STEPS = 100
# Newton steps for μ end when μ√(tᵀHt) exceeds η by at most this share.
NEWTON_TOLERANCE = 1e-12
# The most iterations of non-negative least squares, for each bounding hyperplane.
NNLS_ITERATIONS_PER_FACE = 100


class EmptyIntersectionError(ArithmeticError):
    """The sets have no point in common."""


def onto_stripe(gram: float, lower: float, upper: float) -> float:
    """Project onto one stripe. A half-space has an infinite bound, a hyperplane equal ones."""
    return -min(max(0.0, lower), upper) / gram


def onto_hyperplanes(gram: Floats, levels: Floats) -> Floats:
    """Project onto ⟨u₁, s⟩ = level₁ and ⟨u₂, s⟩ = level₂."""
    if sine(gram) ** 2 < DEPENDENT:
        raise EmptyIntersectionError("the hyperplanes are parallel")
    (a, b), (_, d) = gram
    return -np.array([[d, -b], [-b, a]]) @ levels / (a * d - b * b)


def onto_half_spaces(gram: Floats, upper: Floats) -> Floats:
    """Project onto ⟨u₁, s⟩ ≤ upper₁ and ⟨u₂, s⟩ ≤ upper₂."""
    for first, second in ((0, 1), (1, 0)):
        t = np.zeros(2)
        t[first] = onto_stripe(gram[first, first], -np.inf, upper[first])
        if -gram[second] @ t <= upper[second] + DEPENDENT * abs(upper[second]):
            return t
    return onto_hyperplanes(gram, upper)


def onto_stripes(gram: Floats, lower: Floats, upper: Floats) -> Floats:
    """Project onto any number of stripes, as Lawson and Hanson's least-distance problem."""
    lengths = np.sqrt(np.diag(gram))
    values, vectors = _spectrum(gram)
    normals = vectors * np.sqrt(values)
    # Each finite bound is a face n·s ≥ level with a unit normal.
    levels = np.concatenate([lower / lengths, -upper / lengths])
    finite = np.isfinite(levels)
    farthest = levels.max()
    if farthest <= 0:
        return np.zeros(len(gram))
    faces = np.column_stack([np.vstack([normals, -normals]), levels / farthest])[finite].T
    sizes = np.linalg.norm(faces, axis=0)
    weights, misfit = scipy.optimize.nnls(
        faces / sizes, np.eye(len(faces))[-1], maxiter=NNLS_ITERATIONS_PER_FACE * len(levels)
    )
    if misfit**2 < DEPENDENT:
        raise EmptyIntersectionError("the stripes do not meet")
    face_multipliers = np.zeros(len(levels))
    face_multipliers[finite] = weights / sizes * farthest / misfit**2
    from_below, from_above = np.split(face_multipliers, 2)
    return (from_above - from_below) / lengths


def onto_all_combinations(
    gram: Floats, weight_gram: Floats, excess: Floats, eta: float, *, or_nearest: bool = False
) -> Floats:
    """Project onto the stripes |Σ tⱼ(⟨uⱼ, s⟩ + excessⱼ)| ≤ η‖Σ tⱼwⱼ‖, for every t at once.

    With H the Gram matrix of the wⱼ, this is (G + μH)t = excess with μ√(tᵀHt) = η. Where the
    stripes do not meet, `or_nearest` gives the step that comes nearest to them all.
    """
    values, vectors = _spectrum(weight_gram)
    orthonormal = vectors / np.sqrt(values) / np.sqrt(np.diag(weight_gram))[:, None]
    eigenvalues, rotation = np.linalg.eigh(orthonormal.T @ gram @ orthonormal)
    basis = orthonormal @ rotation
    eigenvalues = np.maximum(eigenvalues, 0.0)
    coefficients = basis.T @ excess
    if coefficients @ coefficients <= eta**2:
        return np.zeros(len(gram))
    # 1/residual is concave in 1/μ, so Newton's method rises from 0 to the root without overshoot.
    inverse_mu, inverse_mu_limit = 0.0, LARGEST_CONDITION / eigenvalues[-1]
    for _ in range(MOST_NEWTON_STEPS):
        damping = 1 / (1 + inverse_mu * eigenvalues)
        squares = (coefficients * damping) ** 2
        residual, slope = np.sqrt(squares.sum()), squares @ (eigenvalues * damping)
        if residual <= eta * (1 + NEWTON_TOLERANCE) or inverse_mu == inverse_mu_limit:
            break
        numerator, denominator = residual**2 * (residual - eta), eta * slope
        within = numerator < denominator * (inverse_mu_limit - inverse_mu)
        inverse_mu = inverse_mu + numerator / denominator if within else inverse_mu_limit
    if inverse_mu == inverse_mu_limit and not or_nearest:
        raise EmptyIntersectionError("the stripes do not meet")
    return basis @ (coefficients * inverse_mu / (1 + inverse_mu * eigenvalues))


def sine(gram: Floats) -> float:
    """Return the sine of the angle between two normals: the paper's γ."""
    return float(np.sqrt(max(0.0, 1 - gram[0, 1] / gram[0, 0] * gram[0, 1] / gram[1, 1])))


def _spectrum(gram: Floats) -> tuple[Floats, Floats]:
    """Diagonalize the Gram matrix of the unit vectors, without its null space."""
    lengths = np.sqrt(np.diag(gram))
    values, vectors = np.linalg.eigh(gram / np.outer(lengths, lengths))
    kept = values > DEPENDENT
    return values[kept], vectors[:, kept]
