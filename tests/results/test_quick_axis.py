import io

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.image import imread

from resesop.results.drawing import panels as panels_module
from resesop.results.drawing.panels import Panels, figure_style
from resesop.results.drawing.ticks import set_ticks


@figure_style()
def picture():
    panels = Panels()
    upper = panels.panel("Title", 1, 2, yscale="log", ylim=(1e-5, 3), ylabel="above")
    lower = panels.split(upper, 0.4)
    lower.set(xlabel="below", yticks=[])
    lower.set_xticks([0.2, 0.7, 5], ["a", "long name", "out of view"], rotation=20, ha="right")
    lower.set_xlim(1, 0)
    upper.grid()
    set_ticks(upper.yaxis)
    panels.colour_bar(ScalarMappable(), "beside")
    return imread(io.BytesIO(panels.png()))


def test_quick_axes_look_as_those_of_matplotlib_do(monkeypatch):
    quick = picture()
    monkeypatch.setattr(panels_module, "use_quick_axes", lambda axes: None)
    assert np.abs(quick - picture()).max() < 0.1
