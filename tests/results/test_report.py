import base64
import io
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest
from matplotlib import colormaps
from matplotlib.image import imread

from pde_models.geometry.shapes import box
from resesop.results.drawing.boundaries import CurveView
from resesop.results.drawing.fit import MAX_MARKERS, drawn_rows
from resesop.results.drawing.maps import largest_change, slices
from resesop.results.drawing.panels import Panels, figure_style
from resesop.results.drawing.plot_box import PlotBox
from resesop.results.drawing.scales import deviation_scale, sensitivity_scale
from resesop.results.drawing.ticks import set_ticks
from resesop.results.page import format_value
from resesop.results.report import Report
from results import examples
from results.examples import field_on, linear, on_sides, result_on, with_truth

pytestmark = pytest.mark.filterwarnings("error")

SQUARE = box([4, 4], [1, 1])


class Page(HTMLParser):
    def __init__(self, result):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(Report(result).page().decode())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.text += " ".join(data.split()) + " "

    def images(self):
        prefix = "data:image/png;base64,"
        assert all(link.startswith(prefix) for link in self.links)
        return [imread(io.BytesIO(base64.b64decode(link[len(prefix) :]))) for link in self.links]


def pixels_of(image, palette, position):
    """Return the rows and columns at which the image has this colour of the palette."""
    return np.nonzero(np.abs(image - colormaps[palette](position)).max(axis=2) < 0.01)


@pytest.mark.parametrize(
    ("example", "phrases"),
    [
        (examples.tank, ["Channel 5 is dead.", "contact impedance", "no noise level"]),
        (examples.solid, ["slices", "the data say little", "τδ = 6.6", "Outliers: 1", "süd"]),
        (examples.curved, ["triangle, second order", "0.316", 'type = "reaction"', "0.1.0"]),
    ],
)
def test_a_report_is_self_contained(example, phrases):
    page = Page(example())
    assert len(page.images()) == 3
    assert [phrase for phrase in phrases if phrase not in page.text] == []


def test_a_report_of_constants_has_their_table_and_no_maps_of_them():
    page = Page(examples.pumping_test(time_steps=57, dropped_readings=3))
    assert len(page.images()) == 2
    phrases = [
        "T 0.0263 2.6×10⁻⁴ 0.02577 to 0.02683 0.026",
        "time steps 57",
        "3 reading(s) outside",
    ]
    assert [phrase for phrase in phrases if phrase not in " ".join(page.text.split())] == []
    assert not any(len(pixels_of(image, "viridis", 0.5)[0]) > 100 for image in page.images())


def test_the_truth_is_drawn_upright_on_the_scale_of_the_reconstruction():
    mesh = box([2, 2], [1, 1], simplices=False)
    field = field_on(mesh, lambda p: 1 + (p[:, 0] > 0.5) * (p[:, 1] < 0.5) * 1.0, location="cell")
    truth = field_on(mesh, lambda p: 1 + (p[:, 0] < 0.5) * (p[:, 1] > 0.5) * 2.0, location="cell")
    result = result_on(mesh, replace(field, truth=truth.values))
    image = imread(io.BytesIO(Report(result).picture()))
    low, middle, high = (pixels_of(image, "viridis", share) for share in (0.0, 0.5, 1.0))
    assert len(middle[0]) == pytest.approx(len(low[0]) / 6, rel=0.1)
    assert len(high[0]) == pytest.approx(len(low[0]) / 6, rel=0.1)
    assert np.median(high[0]) < np.median(low[0]) < np.median(middle[0])
    assert np.median(middle[1]) < np.median(high[1]) < np.median(middle[1]) + 400


def test_names_from_the_user_are_escaped():
    name = r"_<script>$\nope{$ & 井 </title>"
    mesh = replace(SQUARE, facet_groups={name: SQUARE.facet_groups["left"]})
    result = result_on(
        mesh, field_on(mesh, name=name), message=name, warnings=[name], calibration={name: 1}
    )
    result.summary["name"] = result.case["name"] = name
    result.readings["experiment"] = np.full(40, name)
    page = Page(result)
    assert "script" not in page.tags
    assert page.text.count(name) >= 7


@pytest.mark.parametrize("residuals", [[], [0.0], [1.0, 1e300, np.inf, np.nan]])
def test_a_run_that_failed_at_once_is_reported(residuals):
    field = with_truth(field_on(SQUARE, lambda p: np.ones(len(p)), logarithmic=True))
    result = result_on(SQUARE, field, converged=False, residual=np.nan, best_iteration=0)
    result.readings["prediction"][:] = np.nan
    history = [{"iteration": n, "residual": value} for n, value in enumerate(residuals)]
    assert "The stopping rule was not met" in Page(replace(result, history=history)).text


@pytest.mark.parametrize("location", ["node", "cell"])
def test_slices_pass_through_the_largest_change(location):
    mesh = box([10, 10, 10], [1, 2, 4], simplices=False)
    field = field_on(mesh, location=location)
    x, y, z = through = largest_change(mesh, field)
    assert through / [1, 2, 4] == pytest.approx([0.3, 0.6, 0.7], abs=0.051)
    images = [
        plane.image(linear(mesh.points), "node") for plane in slices(mesh, PlotBox(mesh), field)
    ]
    centres = linear([[0.5, 1, z], [0.5, y, 2], [x, 1, 2]])
    assert [image.mean() for image in images] == pytest.approx(centres)


@pytest.mark.parametrize(
    ("sides", "lengths"),
    [(["top", "right"], [2]), (["left", "right"], [1, 2]), (list(SQUARE.facet_groups), [4])],
)
def test_a_boundary_curve_follows_the_boundary(sides, lengths):
    view = CurveView(SQUARE, PlotBox(SQUARE), on_sides(SQUARE, *sides))
    assert [distance[-1] for _, distance in view.pieces] == pytest.approx(lengths)
    assert all(np.diff(distance) == pytest.approx(0.25) for _, distance in view.pieces)


def test_utm_coordinates_are_drawn_from_a_round_origin():
    assert PlotBox(examples.site().mesh).origin.tolist() == [512_000, 5_403_000]
    assert PlotBox(SQUARE).origin.tolist() == [0, 0]


def test_deviation_scales_are_symmetric_and_clipping_is_marked():
    difference = deviation_scale("", np.array([-1, 3, np.nan]), logarithmic=False)
    ratio = deviation_scale("", np.array([0.1, 2]), logarithmic=True)
    assert (difference.low, difference.high) == (-3, 3)
    assert (ratio.low, ratio.high) == pytest.approx((0.1, 10))
    cut = sensitivity_scale(np.array([0, 0.02, 1]))
    assert (cut.low, cut.extend) == (pytest.approx(0.01), "min")


def test_subsampling_keeps_the_largest_misfit():
    misfit = np.random.default_rng(0).normal(size=1_000_000)
    misfit[123_457] = -50
    rows = drawn_rows(misfit)
    assert 123_457 in rows
    assert 0.9 * MAX_MARKERS < len(rows) <= MAX_MARKERS


@pytest.mark.parametrize(
    ("scale", "limits", "labels"),
    [
        # No tick is on a limit, where rounding would decide whether it is in view.
        ("linear", (999.9999, 1000.0021), ["1000", "1000.001", "1000.002"]),
        ("linear", (-2.5e-7, 2.5e-7), ["−2×10⁻⁷", "0", "2×10⁻⁷"]),
        ("log", (1.01, 1.09), ["1.02", "1.04", "1.06", "1.08"]),
        ("log", (0.31, 3.2), ["0.5", "1", "2"]),
        ("log", (0.9e-4, 0.11), ["10⁻⁴", "10⁻³", "10⁻²", "10⁻¹"]),
    ],
)
def test_tick_labels_have_no_offset_or_common_factor(scale, limits, labels):
    with figure_style():
        axes = Panels().panel("", xscale=scale, xlim=limits)
        set_ticks(axes.xaxis, count=3)
        ticks = axes.get_xticklabels()
    assert [t.get_text() for t in ticks if limits[0] <= t.get_position()[0] <= limits[1]] == labels


def test_values_are_rounded_for_reading():
    values = [None, np.True_, 1234567, 0.0123456, np.float64(-2.5e-6), [1.0, 2.0]]
    assert list(map(format_value, values)) == [
        "–",
        "yes",
        "1,234,567",
        "0.0123",
        "−2.5×10⁻⁶",
        "1, 2",
    ]
