"""A plane wave w, scattered: -div grad u - k^2 index^2 u = k^2 (index^2 - 1) w.

The state holds the real and imaginary parts of u. The boundary absorbs: du/dn = i k u.
"""

from ufl import as_vector, cos, ds, dx, grad, inner, sin


def residual(u, v, x, index, k, angle):
    phase = k * (x[0] * cos(angle) + x[1] * sin(angle))
    w = as_vector([cos(phase), sin(phase)])
    i_u = as_vector([-u[1], u[0]])
    inside = inner(grad(u), grad(v)) - k**2 * inner(index**2 * (u + w) - w, v)
    return inside * dx(degree=4) - k * inner(i_u, v) * ds
