"""Laplace's equation in a wall whose hidden side corrodes: there, du/dn + corrosion u = 0."""

from ufl import grad, inner


def residual(u, v, dx, ds, corrosion):
    return inner(grad(u), grad(v)) * dx + corrosion * u * v * ds("bottom")
