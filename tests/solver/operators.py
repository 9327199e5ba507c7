"""Small operators on PETSc vectors, written as a user of the solver alone would write them."""

from types import SimpleNamespace

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from resesop.solver import WeightedSpace, solve


def vector(values):
    """Spread values, which every rank has, over the ranks."""
    v = PETSc.Vec().createMPI(len(values))
    v.array[:] = values[slice(*v.owner_range)]
    return v


def whole(v):
    return np.concatenate(MPI.COMM_WORLD.allgather(v.array_r))


class Blur:
    """F(x) = A(x + bend·x²) with a smoothing A, between spaces of uneven weights."""

    def __init__(self, bend=0.0, size=60, width=0.05, seed=0):
        generator = np.random.default_rng(seed)
        self.bend = bend
        self.grid = np.linspace(0, 1, size)
        self.x_weights = (1 + self.grid) / size
        self.y_weights = (2 + np.cos(4 * self.grid)) / size
        self.matrix = np.exp(-np.abs(self.grid[:, None] - self.grid) / width) / (width * size)
        self.parameters = WeightedSpace(vector(self.x_weights))
        self.observations = WeightedSpace(vector(self.y_weights))
        self.truth = self.matrix @ (np.sin(9 * self.grid) + (self.grid < 0.4))
        self.noise = generator.standard_normal(size)
        self.noise /= self.y_norm(self.noise)

    def x_norm(self, x):
        return np.sqrt(self.x_weights @ x**2)

    def y_norm(self, y):
        return np.sqrt(self.y_weights @ y**2)

    def forward(self, x):
        return self.matrix @ (x + self.bend * x**2)

    def jacobian(self, x):
        return self.matrix * (1 + 2 * self.bend * x)

    def adjoint(self, x, w):
        return self.jacobian(x).T @ (self.y_weights * w) / self.x_weights

    def linearize(self, point):
        x = whole(point)
        return SimpleNamespace(
            value=vector(self.forward(x)),
            derivative=lambda h: vector(self.jacobian(x) @ whole(h)),
            adjoint=lambda w: vector(self.adjoint(x, whole(w))),
        )

    def data(self, delta):
        return self.forward(self.truth) + delta * self.noise

    def solve(self, delta, **settings):
        """Return the solution, and every iterate as an array."""
        iterates = []
        start, data = vector(0 * self.grid), vector(self.data(delta))
        solution = solve(
            self, data, start, delta, monitor=lambda x: iterates.append(whole(x)), **settings
        )
        return solution, iterates

    def errors(self, iterates):
        return np.array([self.x_norm(x - self.truth) for x in iterates])
