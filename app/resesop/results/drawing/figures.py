"""The figures of one result, as PNG data."""

from functools import cached_property

import numpy as np

from resesop.results.drawing.boundaries import CurveView, SurfaceView
from resesop.results.drawing.fit import draw_convergence, draw_readings
from resesop.results.drawing.frame import Frame
from resesop.results.drawing.maps import MapView, Plane, slices
from resesop.results.drawing.panels import PANEL, Sheet, house_style, short
from resesop.results.drawing.scales import Scale, deviation_scale, sensitivity_scale, value_scale
from resesop.results.drawing.setting import draw_setting
from resesop.results.result import RecoveredField, Result

type View = MapView | CurveView | SurfaceView


class Figures:
    """Holds what the figures share, above all the located pixels."""

    def __init__(self, result: Result) -> None:
        self._result = result
        self._frame = Frame(result.mesh)
        self._views = [(field, self._view(field)) for field in result.fields.values()]

    @cached_property
    @house_style()
    def overview(self) -> bytes:
        """Each field beside its truth on one colour scale, and the convergence."""
        sheet = Sheet()
        for field, view in self._views:
            sheet.new_row()
            known = [field.values] if field.truth is None else [field.values, field.truth]
            shown = field.sought() if field.on_boundary else slice(None)
            scale = value_scale(short(field.name), [v[shown] for v in known], field.logarithmic)
            if isinstance(view, CurveView):
                view.compare(sheet, "Reconstruction")
                view.draw(sheet, "On the boundary", field.values, scale)
            else:
                view.draw(sheet, "Reconstruction", field.values, scale)
                if field.truth is not None:
                    if self._is_sliced(view):
                        _add_bar(sheet, scale)
                        sheet.new_row()
                    view.draw(sheet, "Truth", field.truth, scale)
            _add_bar(sheet, scale)
        height = float(np.clip(sheet.inner_height, 0.85 * PANEL, 1.4 * PANEL))
        sheet.new_column()
        draw_convergence(sheet, self._result, height)
        return sheet.png()

    @house_style()
    def reliability(self) -> bytes:
        """Each field's error, or without a truth its change, and its sensitivity."""
        sheet = Sheet()
        for field, view in self._views:
            sheet.new_row()
            unsought = np.where(field.sought(), 0, np.nan)
            title, against, reference = (
                ("Change", "initial", field.initial)
                if field.truth is None
                else ("Error", "truth", field.truth)
            )
            sign, compare = ("/", np.divide) if field.logarithmic else ("−", np.subtract)
            deviation = compare(field.values, reference) + unsought
            label = f"{short(field.name, 18)} {sign} {against}"
            scale = deviation_scale(label, deviation, field.logarithmic)
            view.draw(sheet, title, deviation, scale)
            _add_bar(sheet, scale)
            if field.sensitivity is not None:
                if self._is_sliced(view):
                    sheet.new_row()
                scale = sensitivity_scale(field.sensitivity + unsought)
                view.draw(sheet, "Sensitivity", field.sensitivity + unsought, scale)
                _add_bar(sheet, scale)
        return sheet.png()

    @house_style()
    def data(self) -> bytes:
        """The mesh with its boundaries and sensors, and the data against the prediction."""
        sheet = Sheet()
        draw_setting(sheet, self._result, self._frame)
        if "prediction" in self._result.readings:
            draw_readings(sheet, self._result.readings)
        return sheet.png()

    def _view(self, field: RecoveredField) -> View:
        mesh = self._result.mesh
        if field.on_boundary and field.location == "node":
            return (CurveView if mesh.dimension == 2 else SurfaceView)(mesh, self._frame, field)
        planes = [self._plane] if mesh.dimension == 2 else slices(mesh, self._frame, field)
        return MapView(planes, field.location)

    @cached_property
    def _plane(self) -> Plane:
        return Plane(self._result.mesh, self._frame, 0, 1)

    def _is_sliced(self, view: View) -> bool:
        return isinstance(view, MapView) and self._result.mesh.dimension == 3


def _add_bar(sheet: Sheet, scale: Scale) -> None:
    sheet.colour_bar(scale.colours(), scale.label, scale.extend)
