"""The panels of a result's fields, each in the view that suits it."""

from functools import cache

import numpy as np

from pde_models.geometry.mesh_data import Floats, Mask
from resesop.results.drawing.boundaries import CurveView, SurfaceView
from resesop.results.drawing.curves import Curves, along_x, in_time
from resesop.results.drawing.maps import MapView, Plane, slices
from resesop.results.drawing.markers import draw_over_field, draw_sources
from resesop.results.drawing.panels import Panels, shorten
from resesop.results.drawing.plot_box import PlotBox
from resesop.results.drawing.readings import Readings
from resesop.results.drawing.scales import (
    ColourScale,
    deviation_scale,
    interval_maps,
    sensitivity_scale,
    value_scale,
)
from resesop.results.drawing.series import time_label
from resesop.results.result import RecoveredField, Result

type View = MapView | CurveView | SurfaceView | Curves


class FieldPictures:
    """Draws all fields but single constants. Views are kept, so pixels are located only once."""

    def __init__(
        self, result: Result, readings: Readings, whole: PlotBox, zoomed: PlotBox | None
    ) -> None:
        self._result, self._readings, self._whole, self._zoomed = result, readings, whole, zoomed
        constants = result.summary.get("constants") or {}
        self._fields = [field for name, field in result.fields.items() if name not in constants]
        self._plane = cache(lambda plot_box: Plane(result.mesh, plot_box, 0, 1))
        self._view = cache(self._make_view)

    def draw_values(self, panels: Panels, title: str = "Reconstruction") -> None:
        """Draw each field beside its truth on one scale. A zoomed one is also drawn whole."""
        for field in self._fields:
            panels.new_row()
            plot_box = self._box_for(field)
            self._draw_with_truth(panels, field, plot_box, title, field.truth)
            if plot_box is self._whole:
                continue
            if self._is_sliced(self._view(field, plot_box)):
                panels.new_row()
            else:
                panels.add_space(0.25)
            self._draw_with_truth(panels, field, self._whole, "Whole domain", None)
            if self._result.mesh.dimension > 1:
                panels.note(
                    "The colours of a zoomed map span only the part that it shows."
                    + " Dots are sensors." * (self._result.mesh.dimension == 2)
                )
        if self._fields and len(self._readings.sources) and self._result.mesh.dimension == 2:
            panels.note("Rings on a map are point sources.")

    def draw_reliability(self, panels: Panels) -> None:
        for field in self._fields:
            panels.new_row()
            plot_box = self._box_for(field)
            view, shown = self._view(field, plot_box), self._shown(field, plot_box)
            nan_outside_support = np.where(field.sought(), 0, np.nan)
            title, against, reference = (
                ("Change", "initial", field.initial)
                if field.truth is None
                else ("Error", "truth", field.truth)
            )
            sign, compare = ("/", np.divide) if field.logarithmic else ("−", np.subtract)
            deviation = compare(field.values, reference) + nan_outside_support
            label = f"{shorten(field.name, 18)} {sign} {against}"
            scale = deviation_scale(label, deviation[shown], field.logarithmic)
            self._draw(panels, view, plot_box, title, deviation, scale)
            _add_colour_bar(panels, view, scale)
            if field.sensitivity is not None:
                if self._is_sliced(view):
                    panels.new_row()
                sensitivity = field.sensitivity + nan_outside_support
                scale = sensitivity_scale(sensitivity[shown])
                self._draw(panels, view, plot_box, "Sensitivity", sensitivity, scale)
                _add_colour_bar(panels, view, scale)

    def draw_intervals(self, panels: Panels) -> None:
        """Draw the intervals' widths, and how much the data reduced the prior's variance."""
        for field in self._fields:
            if field.lower is None:
                continue
            plot_box = self._box_for(field)
            view, shown = self._view(field, plot_box), self._shown(field, plot_box)
            nan_outside_support = np.where(field.sought(), 0, np.nan)
            for number, (title, values, scale_of) in enumerate(interval_maps(field)):
                if not number or self._is_sliced(view):
                    panels.new_row()
                values = values + nan_outside_support
                scale = scale_of(values[shown])
                self._draw(panels, view, plot_box, title, values, scale)
                _add_colour_bar(panels, view, scale)

    def _draw_with_truth(
        self,
        panels: Panels,
        field: RecoveredField,
        plot_box: PlotBox,
        title: str,
        truth: Floats | None,
    ) -> None:
        view = self._view(field, plot_box)
        if isinstance(view, Curves):
            view.draw_all(panels, title)
            return
        shown = self._shown(field, plot_box)
        known = [values[shown] for values in (field.values, truth) if values is not None]
        scale = value_scale(shorten(field.name), known, field.logarithmic)
        if isinstance(view, CurveView):
            view.draw_curves(panels, title)
            view.draw(panels, "On the boundary", field.values, scale)
        else:
            self._draw(panels, view, plot_box, title, field.values, scale)
            if truth is not None:
                if self._is_sliced(view):
                    _add_colour_bar(panels, view, scale)
                    panels.new_row()
                self._draw(panels, view, plot_box, "Truth", truth, scale)
        _add_colour_bar(panels, view, scale)

    def _draw(
        self,
        panels: Panels,
        view: View,
        plot_box: PlotBox,
        title: str,
        values: Floats,
        scale: ColourScale,
    ) -> None:
        """Draw values in a view, and mark a map with what is known to lie on it."""
        flat_map = isinstance(view, MapView) and not self._is_sliced(view)
        zoomed = plot_box is self._zoomed
        view.draw(panels, f"{title}, zoomed" if zoomed and flat_map else title, values, scale)
        if flat_map and zoomed:
            draw_over_field(panels.last, self._readings, plot_box)
        elif flat_map and self._zoomed:
            plot_box.frame(panels.last, self._zoomed, "white")
        elif flat_map:
            draw_sources(panels.last, self._readings, plot_box)

    def _box_for(self, field: RecoveredField) -> PlotBox:
        fills_domain = field.times is None and not field.on_boundary
        return self._zoomed if self._zoomed and fills_domain else self._whole

    def _shown(self, field: RecoveredField, plot_box: PlotBox) -> Mask | slice:
        """Return the entries of a field that the scale of a view must span."""
        if plot_box is self._zoomed:
            return plot_box.reaches(self._result.mesh, field.location)
        return field.sought() if field.on_boundary else slice(None)

    def _make_view(self, field: RecoveredField, plot_box: PlotBox) -> View:
        mesh = self._result.mesh
        if field.times is not None:
            return in_time(field, time_label(self._result.case.get("time", {})))
        if mesh.dimension == 1:
            return along_x(mesh, plot_box, field)
        if field.on_boundary and field.location == "node":
            return (CurveView if mesh.dimension == 2 else SurfaceView)(mesh, plot_box, field)
        planes = [self._plane(plot_box)] if mesh.dimension == 2 else slices(mesh, plot_box, field)
        return MapView(planes, field.location)

    def _is_sliced(self, view: View) -> bool:
        return isinstance(view, MapView) and self._result.mesh.dimension == 3


def _add_colour_bar(panels: Panels, view: View, scale: ColourScale) -> None:
    if not isinstance(view, Curves):
        panels.colour_bar(scale.colours(), scale.label, scale.extend)
