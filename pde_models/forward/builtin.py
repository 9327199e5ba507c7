"""s ∂u/∂t − ∇·(a∇u) + cu = f, written as a user would write it."""

from typing import Any

import ufl


def residual(
    u: Any,
    v: Any,
    dx: Any,
    a: Any = 1,
    c: Any = 0,
    f: Any = 0,
    s: Any = 1,
    u_old: Any = None,
    dt: Any = None,
) -> ufl.Form:
    """Return the weak form. With `u_old` it is that of an implicit step."""
    form = a * ufl.inner(ufl.grad(u), ufl.grad(v)) * dx + c * u * v * dx - f * v * dx
    return form if u_old is None else form + s * (u - u_old) / dt * v * dx


def flux(u: Any, a: Any = 1) -> Any:
    """Return the flow for each unit of area."""
    return -a * ufl.grad(u)
