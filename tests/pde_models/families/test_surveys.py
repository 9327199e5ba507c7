"""The 2.5D model against exact solutions, and its derivatives."""

import json
import sys

from mpi4py import MPI

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from pde_models.errors import ModelError
from pde_models.families.quadrupoles import Quadrupoles
from pde_models.families.surveys import SurveyModel
from pde_models.families.wavenumbers import wavenumbers
from pde_models.fem.domain import Domain
from pde_models.geometry.ground import ground_mesh, split_boundary
from pde_models.geometry.groups import cell_volumes
from pde_models.geometry.mesh_data import MeshData
from pde_models.geometry.shapes import box
from pde_models.geometry.topology import facet_nodes
from pde_models.parameters.metrics import Metric, Prior
from pde_models.parameters.space import Parameters
from pde_models.parameters.unknowns import Placement, Unknown
from resesop.families.survey.arrays import standard_readings
from support import ROOT, launch, python_path_with, survey_derivatives, surveys

X = np.arange(48.0)
LONG_DIPOLES = [(i + 1, i, i + 1 + n, i + 2 + n) for n in range(1, 31) for i in range(1, 47 - n)]
NUMBERS = np.vstack([standard_readings(["wenner", "pole-dipole"], 48), LONG_DIPOLES])


def model_of(mesh, survey, space="cell"):
    unknown = Unknown(
        Domain(MPI.COMM_WORLD, mesh),
        "rho",
        1.0,
        Placement(space),
        transform="log",
        takes_logarithm=True,
    )
    return SurveyModel(Parameters([Metric(unknown, Prior())]), survey)


@pytest.fixture(scope="module")
def level():
    places = np.column_stack([X, 0 * X])
    return model_of(ground_mesh(X, places), Quadrupoles(places, NUMBERS - 1))


@pytest.mark.parametrize("ratio", [30, 128, 400, 1300, 4000, 40_000])
def test_the_wavenumbers_sum_to_a_point_source(ratio):
    k, weights = wavenumbers(0.25, 0.25 * ratio)
    r = np.geomspace(0.25, 0.25 * ratio, 777)
    assert weights.min() > 0
    assert 2 / np.pi * special.k0(np.outer(r, k)) @ weights == pytest.approx(1 / r, rel=5e-4)


def test_distances_beyond_the_rules_are_refused():
    with pytest.raises(ModelError, match="too close"):
        wavenumbers(1e-3, 100.0)


def test_a_half_space_gives_the_analytic_geometric_factors(level):
    exact = surveys.resistances(NUMBERS, X, 1.0, 1.0)
    assert level.unit_resistances() == pytest.approx(exact, rel=0.004)


@pytest.mark.parametrize("depth", [1, 2, 6])
@pytest.mark.parametrize(("upper", "lower"), [(100, 10), (10, 1000), (1000, 10)])
def test_two_layers_give_the_series_of_images(level, upper, lower, depth):
    (unknown,) = level.parameters.unknowns
    x = level.parameters.join([np.log(np.where(unknown.dofs.points[:, 1] > -depth, upper, lower))])
    exact = surveys.apparent(NUMBERS, X, upper=upper, lower=lower, depth=depth)
    assert np.exp(level.linearize(x).value.array_r) == pytest.approx(exact, rel=0.01)


def test_a_ridge_doubles_the_potential_of_a_source_on_its_crest():
    """Slopes of 45° leave a quarter of the space to the current."""
    x = np.arange(-8.0, 9)
    surface = np.array([[-100, -100], [0, 0], [100, -100]])
    numbers = np.array([(9, 0, n, n + 1) for n in range(10, 15)])
    survey = Quadrupoles(np.column_stack([x, -abs(x)]), numbers - 1)
    found = model_of(ground_mesh(x, surface), survey).unit_resistances()
    assert found == pytest.approx(2 * survey.flat_resistances(), rel=0.01)


def test_the_sensitivities_of_each_reading_sum_to_one():
    places = np.column_stack([surveys.X, np.sin(surveys.X / 3)])
    model = model_of(
        ground_mesh(surveys.X, places), Quadrupoles(places, surveys.NUMBERS - 1), "node"
    )
    x = model.parameters.join([np.random.default_rng(0).random(model.parameters.total)])
    assert model.linearize(x).derivative(0 * x + 1).array_r == pytest.approx(1, abs=1e-9)


def test_the_readings_have_their_transpose(level):
    readings, generator = level.observations, np.random.default_rng(0)
    covector = readings.vector(generator.random(readings.total))
    loads = readings.pull_back(covector)
    states = generator.random(loads.shape)
    assert readings.measure(states).dot(covector) == pytest.approx(np.sum(loads * states))


def test_a_negative_reading_has_a_value_and_a_derivative():
    """Beside a conductor, a gamma array near its null changes its sign."""
    places = np.array([[0, 0], [1, 0], [2, 0], [3.5, 0], [8, 0]], float)
    model = model_of(
        ground_mesh(places[:, 0], places), Quadrupoles(places, np.array([[0, 3, 2, 4]]))
    )
    (unknown,) = model.parameters.unknowns
    x = model.parameters.join([np.where(unknown.dofs.points[:, 0] > 0.5, 0.0, 4.0)])
    with pytest.raises(ArithmeticError, match="not positive"):
        model.linearize(x)
    model.observations.floors += 0.1
    at = model.linearize(x)
    (negative,), (slope,) = (
        model.observations.apparent_resistivities(at.value),
        at.derivative(0 * x + 1).array_r,
    )
    assert negative < 0 and slope == pytest.approx(negative / 0.1)


def test_derivatives_are_exact_on_one_rank_and_on_three():
    ran = launch(
        *(sys.executable, "-m", "support.survey_derivatives"),
        ranks=3,
        env=python_path_with(ROOT / "tests"),
    )
    assert ran.returncode == 0, ran.stderr
    on_three = json.loads(ran.stdout)
    for name, alone in survey_derivatives.measure_all().items():
        for each in alone, on_three[name]:
            assert each["mismatch"] < 1e-10 and each["rate"] == pytest.approx(2, abs=0.1), name
        assert on_three[name]["residual"] == pytest.approx(alone["residual"], rel=1e-8), name


@settings(max_examples=40)
@given(st.lists(st.tuples(st.floats(0.05, 20), st.floats(-2.5, 2.5)), min_size=3, max_size=30))
def test_the_mesh_follows_any_ground_without_folds(steps):
    gaps, slopes = np.transpose(steps)
    places = np.column_stack([gaps, gaps * slopes]).cumsum(axis=0)
    mesh = ground_mesh(places[:, 0], places)
    (ax, ay), (bx, by) = (
        mesh.points[mesh.cells[:, 1:]] - mesh.points[mesh.cells[:, :1]]
    ).transpose(1, 2, 0)
    assert (ax * by - ay * bx > 0).all()
    assert np.abs(mesh.points[:, None] - places).sum(axis=2).min(axis=0).max() < 1e-9
    surface, _ = split_boundary(mesh, places)
    x, y = mesh.points[np.unique(facet_nodes(mesh, *surface))].T
    assert y == pytest.approx(np.interp(x, *places.T)) and np.ptp(x) == np.ptp(mesh.points[:, 0])


def test_a_cavity_is_neither_surface_nor_far_boundary():
    whole = box([5, 5], [5, 5], True)
    kept = np.abs(whole.points[whole.cells].mean(axis=1) - 2.5).max(axis=1) > 0.5
    mesh = MeshData(whole.points, whole.cells[kept], "triangle")
    surface, far = split_boundary(mesh, np.array([[1.0, 5], [4, 5]]))
    assert cell_volumes(mesh).sum() == pytest.approx(24)
    assert (len(surface[0]), len(far[0])) == (5, 15)


def test_median_depths_are_those_of_edwards():
    places = np.column_stack([X, 0 * X])
    wenner_and_dipoles = Quadrupoles(places, np.array([[0, 3, 1, 2], [1, 0, 2, 3], [0, -1, 1, -1]]))
    assert wenner_and_dipoles.median_depths() == pytest.approx([0.519, 0.416, 0.866], abs=1e-3)
