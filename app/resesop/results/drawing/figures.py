"""The figures of one result, as PNG data."""

from functools import cached_property
from typing import Any

import numpy as np

from resesop.results.constants import constants_table
from resesop.results.drawing.convergence import draw_convergence
from resesop.results.drawing.fields import FieldPictures
from resesop.results.drawing.fit import draw_data_against_prediction, draw_misfits
from resesop.results.drawing.mesh_and_sensors import draw_mesh_and_sensors
from resesop.results.drawing.misfit_maps import draw_misfit_maps
from resesop.results.drawing.panels import PANEL_SIZE, Panels, figure_style
from resesop.results.drawing.plot_box import PlotBox
from resesop.results.drawing.readings import Readings
from resesop.results.drawing.series import TimeSeries
from resesop.results.drawing.table import draw_table
from resesop.results.result import Result


class Figures:
    """Draws a result's figures. No panel is in two of them, since each takes time to draw."""

    template = "result.html"

    def __init__(self, result: Result) -> None:
        self._result = result
        self.readings = Readings(result)
        self._whole = PlotBox(result.mesh)
        self._zoomed = PlotBox.zoomed(result.mesh, self.readings.sensors_and_sources)
        self._fields = FieldPictures(result, self.readings, self._whole, self._zoomed)
        self._has_prediction = "prediction" in result.readings
        constants = result.summary.get("constants") or {}
        self._only_constants = all(
            any(each == name or each.startswith(f"{name}.") for each in constants)
            for name in result.fields
        )

    @figure_style()
    def overview(self) -> Panels:
        """The constants, the fields and the convergence; for constants alone, also the fit."""
        panels, summary = Panels(), self._result.summary
        warn_if_unmet(panels, summary)
        if constants := constants_table(self._result):
            draw_table(panels, "Constants", constants)
        self._fields.draw_values(panels)
        height = float(np.clip(panels.inner_height, 0.85 * PANEL_SIZE, 1.4 * PANEL_SIZE))
        if self._only_constants and not self._series:
            panels.new_row()
            draw_convergence(panels, self._result)
            panels.add_space(0.25)
            self._draw_fit(panels)
            return panels
        if self._only_constants and self._series:
            self._series.draw(panels)
        panels.new_column()
        draw_convergence(panels, self._result, height)
        return panels

    def others(self) -> dict[str, bytes | None]:
        """Return the figures besides the overview, by their names in the template."""
        return {
            "intervals": self.intervals(),
            "reliability": self.reliability(),
            "series": self.series(),
            "data": self.data(),
        }

    @figure_style()
    def intervals(self) -> bytes | None:
        panels = Panels()
        self._fields.draw_intervals(panels)
        return panels.png() if panels.height else None

    @figure_style()
    def reliability(self) -> bytes | None:
        """Each field's error (without a truth, its change from the start) and its sensitivity."""
        panels = Panels()
        self._fields.draw_reliability(panels)
        return panels.png() if panels.height else None

    @figure_style()
    def series(self) -> bytes | None:
        """Data and prediction against time, unless the overview has them."""
        if self._only_constants or not self._series:
            return None
        panels = Panels()
        self._series.draw(panels)
        return panels.png()

    @figure_style()
    def data(self) -> bytes:
        """The mesh with its boundaries and sensors, and the fit, unless the overview has it."""
        panels = Panels()
        draw_mesh_and_sensors(panels, self._result.mesh, self.readings, self._whole, self._zoomed)
        if self._series or not self._only_constants:
            if self._zoomed:
                panels.new_row()
            self._draw_fit(panels)
        return panels.png()

    @cached_property
    def _series(self) -> TimeSeries | None:
        series = TimeSeries(self._result, self.readings) if self._has_prediction else None
        return series if series and series.charts else None

    def _draw_fit(self, panels: Panels) -> None:
        if not self._has_prediction:
            return
        if not self._series:
            draw_data_against_prediction(panels, self.readings)
        draw_misfits(panels, self.readings)
        draw_misfit_maps(panels, self._result.mesh, self.readings)


def warn_if_unmet(panels: Panels, summary: dict[str, Any]) -> None:
    if not summary.get("converged", True):
        panels.warn(
            f"The stopping rule was not met ({summary.get('stop_reason')}). "
            "Do not rely on this result: report.html says why."
        )
