"""Draw an axis as Matplotlib does, in half the time.

Matplotlib makes five artists for each tick, and measures each label three times. Here one tick is
moved along the axis and drawn at each place.
"""

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import XAxis, YAxis
from matplotlib.backend_bases import RendererBase
from matplotlib.transforms import Bbox

from resesop.results.drawing.ticks import in_view


def use_quick_axes(axes: Axes) -> None:
    """Replace the axes of a finished 2D panel. They lose any minor ticks and any offset text."""
    if axes.axison and axes.name == "rectilinear":
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_visible(False)
            axes.add_artist(_QuickAxis(axis))


class _QuickAxis(Artist):
    def __init__(self, axis: XAxis | YAxis) -> None:
        super().__init__()
        self._axis = axis
        self.set_zorder(axis.get_zorder())

    def draw(self, renderer: RendererBase) -> None:
        axis, (tick,) = self._axis, self._axis.get_major_ticks(1)
        places = list(axis.get_majorticklocs())
        texts = axis.get_major_formatter().format_ticks(places)
        labels = [label for label in (tick.label1, tick.label2) if label.get_visible()]
        taken = [axis.axes.bbox]
        for place, text, is_shown in zip(places, texts, in_view(axis, places), strict=True):
            if is_shown:
                tick.update_position(place)
                for label in labels:
                    label.set_text(text)
                    taken.append(label.get_window_extent(renderer))
                tick.draw(renderer)
        self._draw_label(renderer, Bbox.union(taken))

    def _draw_label(self, renderer: RendererBase, taken: Bbox) -> None:
        """Draw the axis's own label beyond the pixels that the panel and its ticks have taken."""
        label, side = self._axis.label, self._axis.get_label_position()
        beyond = taken.padded(self._axis.labelpad * self._axis.axes.figure.dpi / 72)
        if side == "bottom":
            label.set_y(beyond.y0)
        else:
            label.set_x(beyond.x0 if side == "left" else beyond.x1)
        label.draw(renderer)
