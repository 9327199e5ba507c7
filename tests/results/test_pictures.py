"""What the panels hold. Most tests read the axes, which is quicker than rendering them."""

import io
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.image import imread

from pde_models.geometry.shapes import box
from resesop.results.constants import constants_table
from resesop.results.drawing.figures import Figures
from resesop.results.drawing.fit import MAX_MARKERS
from resesop.results.drawing.misfit_maps import by_place
from resesop.results.drawing.panels import RED, Panels
from resesop.results.drawing.plot_box import PlotBox
from resesop.results.drawing.readings import Readings
from resesop.results.drawing.series import TimeSeries
from results.examples import (
    WELLS,
    constant_on,
    constants,
    history_of,
    pumping_test,
    result_on,
    rod,
    with_readings,
)

pytestmark = pytest.mark.filterwarnings("error")

SQUARE = box([2, 2], [1, 1], simplices=False)


@pytest.fixture
def unrendered(monkeypatch):
    """Make each figure return its `Panels`."""
    monkeypatch.setattr(Panels, "png", lambda panels: panels)


def titled(panels, title):
    return [axes for axes in panels._boxes if axes.get_title("left") == title]


def logged(times, places=((0.5, 0.5),)):
    x, y = np.repeat(places, len(times), axis=0).T
    time = np.tile(times, len(places)).astype(float)
    columns = {"experiment": np.full(len(x), "1"), "x": x, "y": y, "time": time}
    return with_readings(result_on(SQUARE), x * time, **columns)


def test_constants_have_their_truths_and_the_digits_that_their_errors_need():
    mesh = replace(SQUARE, regions={"clay": np.array([0]), "sand": np.array([1, 2, 3])})
    by_region = replace(constant_on(mesh, "T", 2), truth=np.array([1.0, 2, 2, 3]))
    entries = constants(**{"T.clay": 1, "T.sand": 2})
    entries["E"] = {"value": 219312.4, "standard_error": 5.0, "interval": [219302.6, None]}
    entries["c"] = {"value": 1 / 3, "standard_error": None, "interval": None}
    table = constants_table(result_on(mesh, by_region, constants=entries))
    assert [list(row.values()) for row in table] == [
        ["T.clay", "1", "0.01", "0.98 to 1.02", "1"],
        ["T.sand", "2", "0.02", "1.96 to 2.04", "2 to 3"],
        ["E", "219312", "5", "219303 to ∞", "–"],
        ["c", "0.3333", "–", "–", "–"],
    ]


def test_a_pumping_test_shows_each_well_against_log_time(unrendered):
    result = pumping_test()
    overview = Figures(result).overview().png()
    assert titled(overview, "Constants")
    (axes,) = titled(overview, "Experiment B3")
    assert axes.get_xscale() == "log"
    assert [text.get_text() for text in axes.get_legend().texts] == ["B1", "B2", "B4", "B5"]
    rows = (result.readings["experiment"] == "B3") & (result.readings["sensor"] == "B5")
    for line, column in zip(axes.lines[-2:], ("value", "prediction"), strict=True):
        assert line.get_xdata() == pytest.approx(result.readings["time"][rows])
        assert line.get_ydata() == pytest.approx(result.readings[column][rows])


@pytest.mark.parametrize(
    ("times", "scale", "left_out"),
    [(np.arange(1, 300), "linear", False), ([0, 1, 10, 100, 1000], "log", True)],
)
def test_only_times_that_crowd_get_a_log_axis(unrendered, times, scale, left_out):
    panels = Figures(logged(times)).series()
    assert panels.last.get_xscale() == scale
    assert ("leaves out 1 reading" in panels._notes[0]) == left_out


def test_of_too_many_series_the_worst_are_drawn_and_the_rest_counted(unrendered):
    result = logged([1, 2], [(x, 0.5) for x in np.arange(100) / 100])
    result.readings["value"][2 * 37] += 1
    panels = Figures(result).series()
    assert panels.last.get_legend().texts[0].get_text() == "(0.37, 0.5)"
    assert "Of 100 series, 96 are left out" in panels._notes[0]


def test_readings_at_one_time_make_no_series():
    result = logged([1], [(0.2, 0.2), (0.4, 0.4)])
    assert TimeSeries(result, Readings(result)).charts == []


def test_quantities_share_no_axis_and_a_group_is_no_sensor(unrendered):
    result = rod()
    del result.readings["sigma"]
    figures = Figures(result)
    assert [axes.get_ylabel() for axes in figures.series()._boxes] == ["head", "Q"]
    data = figures.data()
    assert titled(data, "Misfit: head") and titled(data, "Misfit: Q")
    (sensors,) = (n for n in titled(data, "Mesh and sensors")[0].lines if n.get_label() == "sensor")
    assert sensors.get_xdata().tolist() == [0.5, 1, 1.5]


def test_misfits_at_one_place_do_not_cancel_and_dense_places_are_merged():
    places = np.array([[0.1, 0.1], [0.9, 0.5], [0.1, 0.1]])
    merged, misfits = by_place(places, np.array([1.0, 2, -7]), PlotBox(SQUARE))
    assert merged == pytest.approx(places[:2])
    assert misfits == pytest.approx([-5, 2])
    places = np.random.default_rng(0).random((50_000, 2))
    merged, misfits = by_place(places, places[:, 0], PlotBox(SQUARE))
    assert MAX_MARKERS / 2 < len(merged) <= MAX_MARKERS
    assert misfits == pytest.approx(merged[:, 0], abs=0.01)


def test_a_far_larger_domain_is_zoomed_with_a_colour_scale_of_its_own(unrendered):
    overview = Figures(pumping_test(as_fields=True)).overview().png()
    zoomed, its_bar, whole, whole_bar, *_ = overview._boxes
    assert -25 < zoomed.get_xlim()[0] < -11 and 11 < zoomed.get_xlim()[1] < 25
    assert whole.get_xlim() == pytest.approx((-2000, 2000), rel=0.01)
    assert its_bar.get_ylim() == pytest.approx((0.03, 0.03), rel=0.2)
    assert whole_bar.get_ylim() == pytest.approx((0.01, 0.23), rel=0.01)
    (rings,) = (line for line in zoomed.lines if line.get_label() == "point source")
    assert set(map(tuple, rings.get_xydata())) == set(list(WELLS.values())[1:])


def test_a_point_source_may_be_at_a_named_point():
    result = result_on(replace(SQUARE, point_groups={"well": np.array([4])}))
    result.case["experiment"][0]["point_sources"] = [{"at": "well", "rate": 1}]
    assert Readings(result).sources.tolist() == [SQUARE.points[4].tolist()]
    assert PlotBox.zoomed(result.mesh, Readings(result).sensors_and_sources) is None


def test_fields_of_one_variable_are_curves(unrendered):
    result = rod()
    nodal, by_cell, in_time = titled(Figures(result).overview().png(), "Reconstruction")
    assert [line.get_label() for line in nodal.lines] == ["initial", "truth", "reconstruction"]
    x, values = nodal.lines[-1].get_data()
    assert (np.diff(x) >= 0).all() and x[values.argmax()] == pytest.approx(0.6)
    assert by_cell.lines[-1].get_xydata()[:3].ravel() == pytest.approx([0, 1.1, 0.1, 1.1, 0.1, 1.3])
    assert in_time.lines[-1].get_xydata()[-1].tolist() == [8, 9]


@pytest.mark.parametrize("converged", [True, False])
def test_the_picture_of_a_run_that_did_not_converge_has_a_red_warning(converged):
    result = result_on(SQUARE, history_of(), converged=converged)
    top = imread(io.BytesIO(Figures(result).overview().png()))[:60, :, :3]
    assert (np.abs(top - to_rgb(RED)).max(axis=2) < 0.01).any() != converged
