"""Data simulated from a known coefficient, for any family."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from petsc4py import PETSc

from pde_models.errors import SolveError
from pde_models.fem.collective import on_root
from pde_models.fem.domain import Domain
from pde_models.forward.model import PdeModel
from pde_models.forward.observations import Observation
from pde_models.forward.time_grid import subdivided
from pde_models.geometry.mesh_data import Floats, MeshData
from pde_models.geometry.refine import refine
from pde_models.linear.solver import TIGHT
from pde_models.parameters.space import Parameters
from pde_models.parameters.unknowns import Unknown
from resesop.case.schema import Case
from resesop.case.sections import Synthetic
from resesop.data.measurements import Columns, Discretizer, Evaluation, Measurements, NoiseLevel
from resesop.errors import InputError
from resesop.problem.unknowns import profile_for
from resesop.solver.spaces import norm

# The tolerance of iterative solves for the data, as a share of the relative noise.
SOLVE_ERROR = 1e-5


@dataclass(frozen=True)
class Simulator:
    """What a family supplies to have its data simulated.

    Attributes:
        model: The model with which the data will be inverted.
        discretizer: Builds the mesh and the model that make the data.
        labels: Returns on rank 0 the columns that identify each reading. Collective.
        observed: The kind of readings, as summary.json names it.
        logarithmic: Whether the readings are logarithms, whose noise is a share of each value.
    """

    model: PdeModel
    discretizer: Discretizer
    labels: Callable[[], Columns]
    observed: str
    logarithmic: bool = False

    def measurements(self, case: Case) -> Measurements:
        """Simulate the data and add noise. δ includes the two meshes' difference. Collective."""
        section, observation = case.synthetic, self.model.observations
        assert section is not None
        modelled = exact = predict_truth(case, self.model)
        if section.refine or section.mesh:
            exact = observation.vector(
                observation.layout.scatter(self._on_finer_mesh(case, section))
            )
        size = norm(observation, observation.ones() if self.logarithmic else exact)
        data = exact + _white_noise(observation, section.noise * size, section.seed)

        def readings(at: Evaluation) -> Columns:
            values, misfit = (observation.layout.gather(v.array_r) for v in (data, at.residual))
            return self.labels() | {"value": values, "prediction": values + misfit}

        noise = NoiseLevel(norm(observation, data - modelled), "synthetic")
        return Measurements(
            self.model,
            data,
            noise,
            self.observed,
            readings,
            discretizer=self.discretizer,
            model_error=exact - modelled,
        )

    def _on_finer_mesh(self, case: Case, section: Synthetic) -> Floats:
        """Return on rank 0 the readings of the truth, simulated on the finer mesh."""
        equation, domain = self.model.equation, self.model.equation.domain

        def mesh() -> MeshData:
            if section.mesh:
                return self.discretizer.make_mesh(section.mesh)
            return refine(domain.whole, section.refine)

        times = subdivided(equation.times, 2**section.refine) if equation.transient else None
        finer = self.discretizer.make_model(Domain(domain.comm, on_root(domain.comm, mesh)), times)
        values = finer.observations.layout.gather(predict_truth(case, finer).array_r)
        finer.close()
        return values


def true_values(case: Case, parameters: Parameters) -> list[Floats]:
    """Return each unknown's truth at its degrees of freedom. Collective."""
    assert case.synthetic is not None
    truth, names = case.synthetic.truth, case.unknown_names
    table = truth if isinstance(truth, dict) else {}
    by_name: dict[str, Any] = table if set(table) == set(names) else {names[0]: truth}
    # Any other table is one of regions, and those hold numbers and expressions alone.
    nested = by_name is not table and not all(isinstance(v, float | str) for v in table.values())
    if nested or len(by_name) < len(names):
        raise InputError(f"synthetic.truth must be a table with a value for each of {names}.")
    return [
        each.sample(profile_for(case, each.domain, each.placement, by_name[each.name]), "truth")
        for each in parameters.unknowns
    ]


def true_parameters(parameters: Parameters, values: list[Floats]) -> PETSc.Vec:
    """Return the x that is nearest to the values of `true_values`. Collective."""
    return parameters.join(map(Unknown.parameters_of, parameters.unknowns, values))


def predict_truth(case: Case, model: PdeModel) -> PETSc.Vec:
    """Return F at the truth. Collective."""
    truth = true_parameters(model.parameters, true_values(case, model.parameters))
    assert case.synthetic is not None
    with explain_failure_at("synthetic.truth"):
        return model.linearize(truth, max(TIGHT, SOLVE_ERROR * case.synthetic.noise)).value


@contextmanager
def explain_failure_at(key: str) -> Iterator[None]:
    """Turn a failed solve at the coefficient of this key into an InputError."""
    try:
        yield
    except SolveError as error:
        raise InputError(
            f"The model cannot be solved for {key}: {error}. Change it, or check the boundary "
            "conditions."
        ) from error


def _white_noise(observation: Observation, size: float, seed: int) -> PETSc.Vec:
    """Draw noise of this norm in the order of the keys: the same on any number of ranks."""
    generator = np.random.default_rng(seed)
    drawn = on_root(observation.layout.comm, lambda: generator.standard_normal(observation.total))
    noise = observation.vector(observation.layout.scatter(drawn))
    return size / norm(observation, noise) * noise
