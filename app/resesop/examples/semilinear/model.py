"""-div grad u + c u^3 = f. The case file gives f as `source`, and the boundary values."""

from ufl import dx, grad, inner


def residual(u, v, c):
    return inner(grad(u), grad(v)) * dx + c * u**3 * v * dx
