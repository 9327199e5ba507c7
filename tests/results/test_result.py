"""A result as a user holds it in Python."""

import io
from dataclasses import replace

import pytest
from matplotlib import pyplot
from matplotlib.image import imread

from resesop import InputError, load
from results.examples import site
from support.runs import contents


@pytest.fixture(scope="module")
def result():
    return site()


def test_the_repr_is_one_line_that_tells_a_failure(result):
    failed = replace(result, summary=result.summary | {"converged": False, "warnings": ["a", "b"]})
    assert len(repr(failed)) < 200 and "\n" not in repr(failed)
    assert "NOT converged" in repr(failed) and "2 warning(s)" in repr(failed)
    assert "NOT" not in repr(replace(result, summary=result.summary | {"converged": True}))


def test_plot_gives_pyplot_the_picture_that_jupyter_shows(result):
    figure = result.plot()
    assert figure is pyplot.gcf()
    assert "Reconstruction" in [axes.get_title("left") for axes in figure.axes]
    figure.savefig(saved := io.BytesIO())
    pyplot.close(figure)
    drawn, shown = (imread(io.BytesIO(png)) for png in (saved.getvalue(), result._repr_png_()))
    assert drawn.shape == shown.shape and abs(drawn - shown).mean() < 0.01


def test_save_replaces_nothing_unasked(result, tmp_path, no_pictures):
    other = replace(result, summary=result.summary | {"residual": 123.0})
    (tmp_path / "predictions.csv").write_text("mine")
    with pytest.raises(InputError, match=r"holds a predictions\.csv"):
        result.save(tmp_path)
    result.save(folder := tmp_path / "new")
    before = contents(folder)
    load(folder).save(folder)
    with pytest.raises(InputError, match=r"holds another result\. Pass overwrite=True"):
        other.save(folder)
    assert contents(folder) == before
    other.save(folder, overwrite=True)
    assert load(folder).summary["residual"] == 123
