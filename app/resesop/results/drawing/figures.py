"""The figures of one result, as PNG data."""

from functools import cached_property

import numpy as np

from resesop.results.drawing.boundaries import CurveView, SurfaceView
from resesop.results.drawing.fit import draw_convergence, draw_readings
from resesop.results.drawing.maps import MapView, Plane, slices
from resesop.results.drawing.mesh_and_sensors import draw_mesh_and_sensors
from resesop.results.drawing.panels import PANEL_SIZE, Panels, figure_style, format_number, shorten
from resesop.results.drawing.plot_box import PlotBox
from resesop.results.drawing.scales import (
    ColourScale,
    deviation_scale,
    sensitivity_scale,
    value_scale,
)
from resesop.results.result import RecoveredField, Result

type View = MapView | CurveView | SurfaceView


class Figures:
    """Draws a result's figures. They share the views, so pixels are located in the mesh once."""

    def __init__(self, result: Result) -> None:
        self._result = result
        self._plot_box = PlotBox(result.mesh)
        self._views = [
            (field, self._view(field)) for field in result.fields.values() if field.times is None
        ]

    @cached_property
    @figure_style()
    def overview(self) -> bytes:
        """Each field beside its truth on one colour scale, and the convergence."""
        panels = Panels()
        for field, view in self._views:
            panels.new_row()
            known = [field.values] if field.truth is None else [field.values, field.truth]
            shown = field.sought() if field.on_boundary else slice(None)
            scale = value_scale(shorten(field.name), [v[shown] for v in known], field.logarithmic)
            if isinstance(view, CurveView):
                view.draw_curves(panels, "Reconstruction")
                view.draw(panels, "On the boundary", field.values, scale)
            else:
                view.draw(panels, self._title(field), field.values, scale)
                if field.truth is not None:
                    if self._is_sliced(view):
                        _add_colour_bar(panels, scale)
                        panels.new_row()
                    view.draw(panels, "Truth", field.truth, scale)
            _add_colour_bar(panels, scale)
        height = float(np.clip(panels.inner_height, 0.85 * PANEL_SIZE, 1.4 * PANEL_SIZE))
        panels.new_column()
        draw_convergence(panels, self._result, height)
        return panels.png()

    @figure_style()
    def reliability(self) -> bytes:
        """Each field's error (without a truth, its change from the start) and its sensitivity."""
        panels = Panels()
        for field, view in self._views:
            panels.new_row()
            nan_outside_support = np.where(field.sought(), 0, np.nan)
            title, against, reference = (
                ("Change", "initial", field.initial)
                if field.truth is None
                else ("Error", "truth", field.truth)
            )
            sign, compare = ("/", np.divide) if field.logarithmic else ("−", np.subtract)
            deviation = compare(field.values, reference) + nan_outside_support
            label = f"{shorten(field.name, 18)} {sign} {against}"
            scale = deviation_scale(label, deviation, field.logarithmic)
            view.draw(panels, title, deviation, scale)
            _add_colour_bar(panels, scale)
            if field.sensitivity is not None:
                if self._is_sliced(view):
                    panels.new_row()
                scale = sensitivity_scale(field.sensitivity + nan_outside_support)
                view.draw(panels, "Sensitivity", field.sensitivity + nan_outside_support, scale)
                _add_colour_bar(panels, scale)
        return panels.png()

    @figure_style()
    def data(self) -> bytes:
        """The mesh with its boundaries and sensors, and the data against the prediction."""
        panels = Panels()
        draw_mesh_and_sensors(panels, self._result, self._plot_box)
        if "prediction" in self._result.readings:
            draw_readings(panels, self._result.readings)
        return panels.png()

    def _view(self, field: RecoveredField) -> View:
        mesh = self._result.mesh
        if field.on_boundary and field.location == "node":
            return (CurveView if mesh.dimension == 2 else SurfaceView)(mesh, self._plot_box, field)
        planes = [self._plane] if mesh.dimension == 2 else slices(mesh, self._plot_box, field)
        return MapView(planes, field.location)

    @cached_property
    def _plane(self) -> Plane:
        return Plane(self._result.mesh, self._plot_box, 0, 1)

    def _title(self, field: RecoveredField) -> str:
        """A flat map says little, so a constant's value stands above it."""
        constant = self._result.summary.get("constants", {}).get(field.name)
        if constant is None:
            return "Reconstruction"
        title, error = f"Value {format_number(constant['value'], 4)}", constant["standard_error"]
        return title if error is None else f"{title} ± {format_number(error, 2)}"

    def _is_sliced(self, view: View) -> bool:
        return isinstance(view, MapView) and self._result.mesh.dimension == 3


def _add_colour_bar(panels: Panels, scale: ColourScale) -> None:
    panels.colour_bar(scale.colours(), scale.label, scale.extend)
