"""The picture of a forward solve: the mesh, the coefficient, the states and the fit."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pde_models.geometry.mesh_data import Floats
from resesop.results.drawing.curves import along_x
from resesop.results.drawing.fields import FieldPictures
from resesop.results.drawing.fit import draw_data_against_prediction
from resesop.results.drawing.maps import Plane, slices
from resesop.results.drawing.markers import draw_over_field
from resesop.results.drawing.mesh_and_sensors import draw_mesh_and_sensors
from resesop.results.drawing.panels import Panels, figure_style, shorten
from resesop.results.drawing.plot_box import PlotBox
from resesop.results.drawing.readings import Readings
from resesop.results.drawing.scales import value_scale
from resesop.results.drawing.series import TimeSeries
from resesop.results.result import RecoveredField, Result

_MOST_EXPERIMENTS = 6
_MOST_PANELS = 12  # of states
_MOST_COMPONENTS = 4
_MOST_TIMES = 3
_CLIPPED = 0.5  # the percent of a map at each end of its scale, if the state has poles


@figure_style()
def draw_simulation(solved: Result) -> Panels:
    """Return the panels of states.png."""
    panels, readings, mesh = Panels(), Readings(solved), solved.mesh
    whole, zoomed = PlotBox(mesh), PlotBox.zoomed(mesh, readings.sensors_and_sources)
    is_survey = solved.summary["observed"] == "survey"
    if is_survey:  # The potentials peak at the electrodes.
        zoomed = PlotBox.around(mesh, mesh.points[[u.argmax() for u in solved.states.values()]])
    draw_mesh_and_sensors(panels, mesh, readings, whole, None if is_survey else zoomed)
    if solved.summary["solved_at"] == "unknown.initial" and solved.summary["has_data"]:
        _draw_fit(panels, solved, readings)
    varying = {name: each for name, each in solved.fields.items() if np.ptp(each.values)}
    coefficients = FieldPictures(replace(solved, fields=varying), readings, whole, zoomed)
    coefficients.draw_values(panels, solved.summary["solved_at"])
    has_poles = is_survey or bool(len(readings.sources))
    _StateMaps(solved, readings, zoomed or whole, has_poles).draw(panels)
    return panels


class _StateMaps:
    """Draws a selection of the experiments, times and components."""

    def __init__(self, solved: Result, readings: Readings, box: PlotBox, has_poles: bool) -> None:
        self._solved, self._readings, self._box = solved, readings, box
        self._mesh, self._has_poles = solved.mesh, has_poles
        self._plane = Plane(self._mesh, box, 0, 1) if self._mesh.dimension == 2 else None

    def draw(self, panels: Panels) -> None:
        states, times = self._solved.states, self._solved.times
        steps = [0] if times is None else _spread(range(len(times)), _MOST_TIMES + 1)[1:]
        shape = (1 if times is None else len(times), len(self._mesh.points), -1)
        count = next(iter(states.values())).reshape(shape).shape[2]
        components = range(min(count, _MOST_COMPONENTS))
        each = len(steps) * len(components) * (3 if self._mesh.dimension == 3 else 1)
        names = _spread(list(states), min(_MOST_EXPERIMENTS, max(1, _MOST_PANELS // each)))
        panels.new_row()
        for name in names:
            if each > 1:
                panels.new_row()
            for component in components:
                label = "u" if count == 1 else f"u, component {component}"
                for step in steps:
                    when = "" if times is None else f", t = {times[step]:.5g}"
                    title = shorten(_experiment(name), 20) + when
                    panels.wrap()
                    values = states[name].reshape(shape)[step, :, component]
                    self._draw_one(panels, title, label, values)
        for some, total, what in (names, len(states), "states"), (components, count, "components"):
            if len(some) < total:
                panels.note(f"This shows {len(some)} of the {total} {what}; states.vtu has all.")

    def _draw_one(self, panels: Panels, title: str, label: str, values: Floats) -> None:
        # Slices go through the largest change from this: a pole, or else the middle of the mesh.
        usual = np.full_like(values, np.median(values)) if self._has_poles else values
        field = RecoveredField(label, "node", False, values, usual)
        if self._mesh.dimension == 1:
            shown = values[self._box.reaches(self._mesh, "node")]
            scale = value_scale(label, [shown], False)
            along_x(self._mesh, self._box, field).draw(panels, title, values, scale)
            return
        planes = [self._plane] if self._plane else slices(self._mesh, self._box, field)
        pixels = np.concatenate([plane.image(values, "node").ravel() for plane in planes])
        if self._has_poles:
            ends = np.nanpercentile(pixels, [_CLIPPED, 100 - _CLIPPED])
            scale = replace(value_scale(label, [ends], False), extend="both")
        else:
            scale = value_scale(label, [pixels if self._box.is_part else values], False)
        for number, plane in enumerate(planes):
            plane.draw(panels, title if number == 0 else "Slice", values, "node", scale)
            plane.draw_contours(panels.last, values, scale)
        if self._plane:
            draw_over_field(panels.last, self._readings, self._box, names=False)
        panels.colour_bar(scale.colours(), scale.label, scale.extend)
        panels.add_space(0.2)
        panels.note("White lines are contours.")


def _draw_fit(panels: Panels, solved: Result, readings: Readings) -> None:
    series = TimeSeries(solved, readings)
    if series.charts:
        series.draw(panels)
    else:
        draw_data_against_prediction(panels, readings)
    panels.note("The predictions are those of unknown.initial, with no fit and no calibration.")


def _experiment(name: str) -> str:
    return f"Experiment {name}" if name.isdigit() else name


def _spread(items: Sequence[Any], count: int) -> list[Any]:
    """Return at most so many items, evenly spread from the first to the last."""
    return [items[n] for n in np.unique(np.linspace(0, len(items) - 1, count).round().astype(int))]
