"""capacity du/dt - div(k grad u) = f, stepped by the implicit Euler method."""

from ufl import dx, grad, inner


def residual(u, v, u_old, dt, k, capacity):
    storage = capacity * (u - u_old) / dt * v * dx
    conduction = k * inner(grad(u), grad(v)) * dx
    return storage + conduction
