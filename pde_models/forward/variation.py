"""When the sources, conditions and known coefficients jump or change fast, from their bounds."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np

from pde_models.fem.domain import Domain
from pde_models.fem.profiles import Formula, Profile, histories_of
from pde_models.forward.conditions import Experiment
from pde_models.forward.time_grid import SIMULTANEOUS, step_lengths
from pde_models.geometry.mesh_data import Floats, Mask

# A shape that moves is followed at about this many nodes.
PROBES = 8
# A function's range is found from its bounds in this many parts of the span.
RANGE_PARTS = 1024
# A jump is a change by at least this share of the function's range.
LEAST_JUMP = 1e-3
# A jump is located by halving the span this many times.
JUMP_HALVINGS = 44
# A function with such a change in more parts than this counts as oscillating, without jumps.
MOST_PARTS = 1_000_000
# A series is long from this many rows on.
LONG_SERIES = 100
# Rounding may move a time by this share of itself.
ROUNDING = 1e-14


class Variation:
    """How the experiments' values vary between a first and a last time. Collective.

    Attributes:
        loads: The functions of time in the sources and fluxes.
        others: The functions of time in the other boundary values and the known coefficients.
    """

    def __init__(
        self, experiments: Sequence[Experiment], domain: Domain, span: tuple[float, float]
    ) -> None:
        self.span = span
        # Times count as one if they are as close as this. Large ones are rounded more coarsely.
        self.slack = max(SIMULTANEOUS * np.ptp(span), ROUNDING * np.abs(span).max())
        probes = domain.on_whole_mesh(lambda mesh: mesh.points[:: len(mesh.points) // PROBES + 1])

        def functions(profiles_of: Callable[[Experiment], Iterator[Profile]]) -> list[TimeFunction]:
            # Experiments share the profiles of equal values.
            profiles = {id(p): p for each in experiments for p in profiles_of(each)}.values()
            formulas = (formula for each in profiles for formula in histories_of(each, probes))
            return [TimeFunction(each, span, self.slack) for each in formulas]

        self.loads = functions(Experiment.loads)
        self.others = functions(Experiment.other_values)

    @cached_property
    def jumps(self) -> Floats:
        """The start, and a time just before each jump, at which the earlier value still holds."""
        start, end = self.span
        times = np.unique(np.concatenate([[start], *(h.jumps() for h in self.loads + self.others)]))
        return times[(np.diff(times, prepend=-np.inf) > self.slack) & (times < end - self.slack)]


class TimeFunction:
    """A function of time alone."""

    def __init__(self, formula: Formula, span: tuple[float, float], slack: float) -> None:
        self._formula, self._span, self._slack = formula, span, slack
        edges = np.linspace(*span, RANGE_PARTS + 1)
        values = np.concatenate(self._bounds(edges[:-1], edges[1:]))
        finite = values[np.isfinite(values)]
        self._range = np.ptp(finite) if len(finite) else np.inf

    def jumps(self) -> Floats:
        starts, ends = np.array(self._span)[:, None]
        for _ in range(JUMP_HALVINGS):
            middles = (starts + ends) / 2
            starts, ends = np.append(starts, middles), np.append(middles, ends)
            changes = self._changes(LEAST_JUMP, starts, ends)
            starts, ends = starts[changes], ends[changes]
            if not 0 < len(starts) <= MOST_PARTS:
                return starts[:0]
        return starts

    def exceeds(self, share: float, times: Floats, readings: Floats) -> Mask:
        """Return in which steps it changes by more than this share of its range.

        Jumps at their ends do not count, nor does what lies between the rows of a long series,
        which is mostly noise, unless the readings are as dense.
        """
        lengths, knots = np.diff(times), self._formula.knots
        margin = np.minimum(self._slack, lengths / 4)
        fast = self._changes(share, times[:-1] + margin, times[1:] - margin)
        if knots is None or len(knots) < LONG_SERIES:
            return fast
        middles = times[:-1] + lengths / 2
        spacing = np.minimum(step_lengths(knots, middles) / 2, step_lengths(readings, middles))
        return fast & ((lengths > spacing) | (np.diff(np.searchsorted(knots, times)) > 1))

    def _changes(self, share: float, starts: Floats, ends: Floats) -> Mask:
        lower, upper = self._bounds(starts, ends)
        with np.errstate(invalid="ignore"):  # a branch of a formula need not be finite everywhere
            return np.isfinite(upper - lower) & (upper - lower > share * self._range)

    def _bounds(self, starts: Floats, ends: Floats) -> list[Floats]:
        assert self._formula.bounds is not None
        nowhere = np.zeros((1, 3))
        bounds = self._formula.bounds((nowhere, nowhere), (starts, ends))
        return [np.broadcast_to(each, starts.shape) for each in bounds]
