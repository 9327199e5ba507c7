"""A linear source problem, against its exact posterior from dense matrices of the test's own."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import sparse, spatial, special
from scipy.sparse.linalg import splu

import resesop
from pde_models.geometry.groups import cell_volumes
from resesop.uncertainty.posterior import MARGIN
from support import cli
from support.runs import write_case

pytestmark = pytest.mark.usefixtures("no_pictures")

TRUTH = "3 * exp(-20 * ((x - 0.4)**2 + (y - 0.6)**2)) + sin(9 * x) * y"
# The mesh has more nodes than there are knots.
CASE = {
    "mesh": {"shape": "square", "cells": 56},
    "model": {"type": "source"},
    "unknown": {"initial": 0, "norm": "H1"},
    "experiment": {"dirichlet": {"boundary": 0}},
    "synthetic": {
        "truth": TRUTH,
        "sensors": [[i / 14, j / 14] for i in range(1, 14) for j in range(1, 11)],
        "noise": 2e-3,
        "refine": 0,
    },
    "uncertainty": {"level": 0.9},
}
Z = special.ndtri(0.95)


@dataclass
class Exact:
    mean: np.ndarray
    covariance: np.ndarray
    reduction: np.ndarray
    features: float
    volumes: np.ndarray

    @property
    def deviation(self):
        return np.sqrt(self.covariance.diagonal())


def matrices(mesh):
    """Return the stiffness and the mass of linear triangles."""
    corners, areas = mesh.points[mesh.cells], cell_volumes(mesh)[:, None, None]
    edges = np.roll(corners, -1, axis=1) - np.roll(corners, 1, axis=1)
    places = np.repeat(mesh.cells, 3, axis=1).ravel(), np.tile(mesh.cells, 3).ravel()
    local = edges @ edges.transpose(0, 2, 1) / (4 * areas), areas * (1 + np.eye(3)) / 12
    return [sparse.csr_array((each.ravel(), places)) for each in local]


def derivative(result):
    points, readings = result.mesh.points, result.readings
    stiffness, mass = matrices(result.mesh)
    free = np.flatnonzero((np.abs(points - 0.5) < 0.499).all(axis=1))
    _, nodes = spatial.KDTree(points).query(np.column_stack([readings["x"], readings["y"]]))
    adjoints = splu(stiffness[free][:, free].tocsc()).solve(1.0 * (free[:, None] == nodes))
    return adjoints.T @ mass[free], mass.sum(axis=1)


def prior_covariance(points, deviation, length):
    distances = spatial.distance.pdist(points) / length
    matrix = spatial.distance.squareform(distances * special.k1(distances))
    return deviation**2 * (matrix + np.eye(len(points)))


def exact(result):
    facts, data = result.summary["uncertainty"], result.readings["value"]
    chosen = facts["fields"]["f"]
    prior = prior_covariance(result.mesh.points, chosen["prior_deviation"], chosen["prior_length"])
    jacobian, volumes = derivative(result)
    cross = jacobian @ prior
    signal = cross @ jacobian.T
    inverse = np.linalg.inv(signal + facts["noise"] ** 2 / len(data) * np.eye(len(data)))
    covariance = prior - cross.T @ inverse @ cross
    reduction = 1 - covariance.diagonal() / prior.diagonal()
    mean = cross.T @ inverse @ data
    return Exact(mean, covariance, reduction, np.trace(inverse @ signal), volumes)


@pytest.fixture(scope="module")
def result():
    return resesop.run(CASE)


@pytest.fixture(scope="module")
def dense(result):
    return exact(result)


def assert_agrees(result, dense):
    field = result.fields["f"]
    assert field.deviation == pytest.approx(dense.deviation, rel=0.05)
    assert field.variance_reduction == pytest.approx(dense.reduction, abs=0.01)
    assert result.summary["uncertainty"]["features"] == pytest.approx(dense.features, rel=0.03)
    lower, upper = (dense.mean + sign * Z * dense.deviation for sign in (-1, 1))
    margin = MARGIN * Z * dense.deviation
    ends = np.minimum(lower, field.values - margin), np.maximum(upper, field.values + margin)
    assert (np.abs(np.subtract([field.lower, field.upper], ends)) < 0.25 * dense.deviation).all()


def test_deviations_and_ends_are_those_of_the_exact_posterior(result, dense):
    assert_agrees(result, dense)


def test_three_ranks_give_the_same(result, dense, tmp_path):
    ran = cli("run", write_case(tmp_path / "case.toml", **CASE), "--out", tmp_path / "out", "-n", 3)
    assert ran.returncode == 0, ran.stderr
    parallel = resesop.load(tmp_path / "out")
    assert_agrees(parallel, dense)
    assert parallel.fields["f"].deviation == pytest.approx(result.fields["f"].deviation, rel=1e-3)


def test_the_chosen_prior_is_about_the_most_likely(result):
    (jacobian, _), data = derivative(result), result.readings["value"]
    facts = result.summary["uncertainty"]
    deviation, length = (facts["fields"]["f"][f"prior_{key}"] for key in ("deviation", "length"))
    noise = facts["noise"] ** 2 / len(data) * np.eye(len(data))

    def log_likelihoods(length, deviations):
        signal = jacobian @ prior_covariance(result.mesh.points, 1, length) @ jacobian.T
        matrices = [each**2 * signal + noise for each in deviations]
        return [-(data @ np.linalg.solve(m, data) + np.linalg.slogdet(m)[1]) / 2 for m in matrices]

    smaller, chosen, larger = log_likelihoods(length, deviation * np.array([0.7, 1, 1.4]))
    assert chosen > max(smaller, larger)
    assert chosen > max(log_likelihoods(length / 4, deviation * np.geomspace(0.05, 2, 20)))


def test_a_whole_field_of_readings_is_reduced_to_few_combinations():
    changes = {"mesh.cells": 30, "synthetic.sensors": None}
    result = resesop.run(CASE, changes=changes)
    facts, misfit = result.summary["uncertainty"], result.readings["value"]
    # δ is a norm in L², which for white noise is the deviation times the root of half the area.
    facts["noise"] *= np.sqrt(2 * len(misfit))
    assert_agrees(result, exact(result))
    assert len(result._uncertainty.posterior.data) < len(misfit) / 3


def test_the_interval_of_a_mean_is_that_of_the_exact_posterior(result, dense):
    x, y = result.mesh.points.T
    for region, inside in (None, x >= 0), ("x < 0.51 and y > 0.71", (x < 0.51) & (y > 0.71)):
        weights = dense.volumes * inside / (dense.volumes @ inside)
        reach = Z * np.sqrt(weights @ dense.covariance @ weights)
        value, lower, upper = result.mean_interval(region)
        assert value == pytest.approx(weights @ result.fields["f"].values)
        mean, margin = weights @ dense.mean, MARGIN * reach
        ends = min(mean - reach, value - margin), max(mean + reach, value + margin)
        assert (lower, upper) == pytest.approx(ends, abs=0.1 * reach)


def test_random_fields_have_the_exact_mean_and_covariance(result, dense):
    draws = result.random_fields(640, seed=3)["f"]
    assert (np.abs(draws.mean(axis=0) - dense.mean) < 0.3 * dense.deviation).all()
    assert draws.std(axis=0) == pytest.approx(dense.deviation, rel=0.2)
    assert np.mean(draws.std(axis=0) / dense.deviation) == pytest.approx(1, abs=0.03)
    spread = np.sqrt(dense.volumes @ dense.covariance @ dense.volumes)
    assert np.std(draws @ dense.volumes) == pytest.approx(spread, rel=0.12)
    assert np.array_equal(result.random_fields(2, seed=3)["f"], draws[:2])
    assert not np.array_equal(result.random_fields(2, seed=4)["f"], draws[:2])
