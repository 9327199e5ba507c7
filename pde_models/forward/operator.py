"""The operator F for an iteration: a model with a fixed tolerance for its solves."""

from dataclasses import dataclass

from petsc4py import PETSc

from pde_models.forward.linearization import PdeLinearization
from pde_models.forward.model import PdeModel
from pde_models.forward.observations import Observation
from pde_models.parameters.space import Parameters

# The relative tolerance of iterative solves during an iteration. They find a change of the state
# or a direction, so their error falls with the residual.
ITERATION_TOLERANCE = 1e-5
# Degrees of freedom, over all experiments, up to which ∂R/∂c is assembled into matrices.
MATRICES_UP_TO = 3_000_000


@dataclass(frozen=True)
class ForwardOperator:
    """Several operators may share one model. Methods are collective."""

    model: PdeModel
    tolerance: float = ITERATION_TOLERANCE
    uses_derivative: bool = False  # whether F'(x)h will be asked for, and not only F'(x)*w

    @property
    def parameters(self) -> Parameters:
        return self.model.parameters

    @property
    def observations(self) -> Observation:
        return self.model.observations

    def linearize(self, x: PETSc.Vec) -> PdeLinearization:
        """Return F and F' at x, or raise a SolveError."""
        return self.model.linearize(x, self.tolerance, keep_matrices=self._keeps_matrices)

    def precompile(self) -> None:
        """Build the forms and the Riesz maps now, so that their first use takes no longer."""
        model = self.model
        for metric in model.parameters.metrics:
            metric.set_up_solver()
        for partial in *model.partials.by_unknown, model.partials.by_old_state:
            if partial.is_zero:
                continue
            _ = partial.pattern if self._keeps_matrices else partial.backward_form
            if self.uses_derivative and not (self._keeps_matrices or model.step_matrices):
                _ = partial.forward_form

    @property
    def _keeps_matrices(self) -> bool:
        equation = self.model.equation
        small = equation.dofs.sizes[1] * len(equation.experiments) <= MATRICES_UP_TO
        return self.uses_derivative and small and not equation.transient
