"""Linear elasticity in plane stress, with Young's modulus E and Poisson's ratio nu."""

from ufl import Identity, dx, grad, inner, sym, tr


def strain(u):
    return sym(grad(u))


def residual(u, v, E, nu):
    stress = E / (1 + nu) * (strain(u) + nu / (1 - nu) * tr(strain(u)) * Identity(2))
    return inner(stress, strain(v)) * dx
