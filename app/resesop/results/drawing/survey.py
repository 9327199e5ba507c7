"""The figures of a survey: its section, its coverage and its pseudosections."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.markers import CARETDOWN

from pde_models.geometry.grid import Grid
from pde_models.geometry.locate import evaluate, locate_grid
from pde_models.geometry.mesh_data import Floats
from resesop.results.constants import constants_table
from resesop.results.drawing.convergence import draw_convergence
from resesop.results.drawing.figures import warn_if_unmet
from resesop.results.drawing.panels import DARK_GREY, DPI, Panels, figure_style
from resesop.results.drawing.readings import Readings
from resesop.results.drawing.scales import (
    ColourScale,
    interval_maps,
    misfit_scale,
    sensitivity_scale,
    value_scale,
)
from resesop.results.drawing.table import draw_table
from resesop.results.drawing.ticks import set_ticks
from resesop.results.result import Result
from resesop.results.sampling import physical, pixel_centres, transformed
from resesop.results.section import Section

_WIDTH = 8.0  # inches, of each panel
_HEIGHTS = (1.5, 5.0)  # the least and the greatest inches of a section
_PSEUDOSECTION_HEIGHT = 1.25
_PALETTE = "turbo"
_CLIPPED = 0.5  # the percent of values that lie beyond each end of a colour scale
# The section fades between these multiples of the best coverage at its lower edge, to this opacity.
_FADING, _LEAST_OPACITY = (0.5, 3.0), 0.15
_MARKER_SIZES = (2.0, 9.0)  # points, the least and the greatest in a pseudosection


class SurveyFigures:
    """Draws the figures of templates/survey.html."""

    template = "survey.html"

    def __init__(self, result: Result) -> None:
        self._result, self._section = result, Section.of(result)
        self.readings = Readings(result)
        (self._field,) = result.fields.values()
        self._box = box = self._section.box
        length, height = np.ptp(box, axis=1)
        self._height = float(np.clip(_WIDTH * height / length, *_HEIGHTS))
        self._width = min(_WIDTH, self._height * length / height)
        self._exaggeration = self._height / height * length / self._width
        sizes = self._width, self._height
        grid = Grid(
            [pixel_centres(ends, round(DPI * n)) for ends, n in zip(box, sizes, strict=True)]
        )
        self._located, self._shape = locate_grid(result.mesh, grid), grid.shape
        self._depths = self._section.depths(grid.points).reshape(grid.shape).T
        self._inside = ~self._located.outside.reshape(grid.shape).T
        self._inside &= self._depths <= self._section.depth

    @figure_style()
    def overview(self) -> Panels:
        """The section, any truth, and the pseudosections."""
        panels, field, summary = Panels(), self._field, self._result.summary
        warn_if_unmet(panels, summary)
        if constants := constants_table(self._result):
            draw_table(panels, "Constants", constants)
        arrays = {"Section": field.values, "Truth": field.truth}
        images = {
            title: physical(field, self._image(transformed(field, values)))
            for title, values in arrays.items()
            if values is not None
        }
        opacity = self._opacity()
        scale = _resistivity_scale(
            [each[self._inside & (opacity > 0.5)] for each in images.values()]
        )
        for title, image in images.items():
            self._draw_section(panels, title, image, scale, opacity if title == "Section" else 1.0)
        panels.note("The section fades where the coverage is low.")
        self._draw_pseudosections(panels)
        return panels

    @figure_style()
    def others(self) -> dict[str, bytes | None]:
        coverage, convergence = Panels(), Panels()
        if self._coverage is not None:
            scale = replace(
                sensitivity_scale(self._coverage[self._inside]), label="relative coverage"
            )
            self._draw_section(coverage, "Coverage", self._coverage, scale, 1.0)
        draw_convergence(convergence, self._result)
        intervals = Panels()
        for title, values, scale_of in interval_maps(self._field):
            image = self._image(values)
            self._draw_section(intervals, title, image, scale_of(image[self._inside]), 1.0)
        return {
            "intervals": intervals.png() if intervals.height else None,
            "coverage": coverage.png() if coverage.height else None,
            "convergence": convergence.png(),
        }

    @cached_property
    def _coverage(self) -> Floats | None:
        if (values := self._field.sensitivity) is None:
            return None
        return np.exp(self._image(np.log(np.maximum(values, np.finfo(float).tiny))))

    def _image(self, values: Floats) -> Floats:
        """Return the values at the pixels, with the lowest row first."""
        found = evaluate(self._result.mesh, values, self._field.location, self._located)
        return found.reshape(self._shape).T

    def _opacity(self) -> Floats:
        if self._coverage is None or self._field.support is not None:
            return np.ones(self._inside.shape)
        lowest = self._inside & (self._depths >= np.quantile(self._depths[self._inside], 0.95))
        levels = np.log(self._coverage[lowest].max() * np.array(_FADING))
        return np.asarray(np.interp(np.log(self._coverage), levels, [_LEAST_OPACITY, 1]))

    def _draw_section(
        self, panels: Panels, title: str, image: Floats, scale: ColourScale, opacity: Floats | float
    ) -> None:
        colours = scale.colours().to_rgba(image, bytes=True)
        colours[..., 3] = 255 * self._inside * opacity
        axes = self._panel(panels, title, self._height, "elevation (m)")
        axes.imshow(
            colours,
            origin="lower",
            extent=(*self._box[0], *self._box[1]),
            aspect="auto",
            interpolation="none",
        )
        line: dict[str, Any] = {"color": DARK_GREY, "clip_on": False}
        axes.plot(*self._section.surface.T, linewidth=0.7, **line)
        axes.plot(
            *self._section.electrodes.T,
            marker=CARETDOWN,
            linestyle="",
            markersize=4.5,
            markeredgewidth=0,
            **line,
        )
        axes.set(xlim=self._box[0], ylim=self._box[1])
        if self._exaggeration > 1.05:
            panels.note(f"Heights are exaggerated {self._exaggeration:.2g} times.")
        panels.colour_bar(scale.colours(), scale.label, scale.extend)

    def _draw_pseudosections(self, panels: Panels) -> None:
        columns, summary, readings = self._result.readings, self._result.summary, self.readings
        outliers = readings.flagged("outlier")
        scale = _resistivity_scale([columns["value"][~outliers]], "ρₐ (Ωm)")
        percent = 100 * (1 - columns["prediction"] / columns["value"])
        misfits, label = (
            (readings.misfit, "misfit / error") if readings.has_sigma else (percent, "%")
        )
        fit = f"relative RMS {100 * summary['relative_rms']:.3g} %"
        if summary.get("chi2") is not None:
            fit = f"χ² = {summary['chi2']:.3g}, {fit}"
        self._draw_readings(panels, "Measured", columns["value"], scale)
        self._draw_readings(panels, "Predicted", columns["prediction"].clip(scale.low / 2), scale)
        scale = misfit_scale(label, misfits, misfits[~outliers], readings.has_sigma)
        axes = self._draw_readings(panels, f"Misfit: {fit}", misfits, scale)
        axes.set_xlabel("x (m)")
        panels.note("Each reading lies below its midpoint, at its median depth.")
        if outliers.any():
            places = columns["midpoint"][outliers], columns["pseudodepth"][outliers]
            axes.plot(*places, "X", color=DARK_GREY, markeredgecolor="white", markeredgewidth=0.5)
            panels.note("Crosses mark outliers.")

    def _draw_readings(
        self, panels: Panels, title: str, values: Floats, scale: ColourScale
    ) -> Axes:
        x, depths = (self._result.readings[name] for name in ("midpoint", "pseudodepth"))
        axes = self._panel(panels, title, _PSEUDOSECTION_HEIGHT, "pseudodepth (m)")
        size = np.clip(72 * self._width / len(self._section.electrodes) * 0.7, *_MARKER_SIZES)
        axes.scatter(x, depths, size**2, scale.colours().to_rgba(values), marker="s", linewidths=0)
        axes.set(xlim=self._box[0], ylim=(1.08 * depths.max(), 0))
        panels.colour_bar(scale.colours(), scale.label, scale.extend)
        return axes

    def _panel(self, panels: Panels, title: str, height: float, ylabel: str) -> Axes:
        panels.new_row()
        axes = panels.panel(title, self._width, height, ylabel=ylabel)
        set_ticks(axes.xaxis, count=8)
        set_ticks(axes.yaxis, count=4)
        return axes


def _resistivity_scale(arrays: list[Floats], label: str = "resistivity (Ωm)") -> ColourScale:
    values = np.concatenate(arrays)
    ends = np.nanpercentile(values, [_CLIPPED, 100 - _CLIPPED]) if len(values) else values
    return replace(value_scale(label, [ends], True), palette=_PALETTE, extend="both")
