"""Surveys from the field, beside pyGIMLi's sections."""

import numpy as np
import pytest

import resesop
from support import shared
from support.surveys import case_for


def invert(name, changes=None):
    return resesop.run(case_for(shared(f"data/ert/{name}")), changes=changes)


@pytest.mark.parametrize(
    ("name", "reference", "changes"),
    [
        ("bedrock.dat", "bedrock", {}),
        ("MuldaA-2008-05-09.data", "mulda", {}),
        ("lake.ohm", "lake", {"data.relative_sigma": 0.02, "data.sigma": 100e-6}),
    ],
)
def test_sections_agree_with_pygimli(name, reference, changes):
    result = invert(f"apache-2.0/{name}", changes)
    table = np.loadtxt(shared(f"data/ert/pygimli/{reference}.csv"), delimiter=",", skiprows=1)
    ours, theirs = result.sample(table[:, :2]), table[:, 2]
    assert result.summary["stop_reason"] == "discrepancy" and not result.summary["screened"]
    assert 0.9 < result.summary["chi2"] < 1.15
    assert np.corrcoef(np.log(ours), np.log(theirs))[0, 1] >= 0.97
    assert np.median(ours) == pytest.approx(np.median(theirs), rel=0.1)
    at_electrodes = result.sample(result.summary["survey"]["electrodes"])
    assert theirs.min() / 1.3 < at_electrodes.min() < at_electrodes.max() < 1.3 * theirs.max()


@pytest.mark.parametrize(
    ("name", "rows"),
    [
        ("apache-2.0/lake.ohm", 658),
        ("mit/data_normal.txt", 990),
        ("gpl-3.0/res2dinv-dd.dat", 591),
        ("gpl-3.0/res2dinv-ga.dat", 540),
        ("gpl-3.0/res2dinv-wenner32.dat", 1648),
        ("gpl-3.0/res2dinv_PoleDipole.DAT", 162),
        ("gpl-3.0/sting_2D_noIP.stg", 712),
        ("gpl-3.0/syscal-pole-dipole.csv", 1151),
        ("gpl-3.0/syscal-topo.csv", 636),
    ],
)
def test_other_surveys_end_well_with_defaults(name, rows):
    result = invert(name)
    summary, readings = result.summary, result.readings
    assert summary["readings"] + summary["survey"]["averaged"] + summary["dropped_readings"] == rows
    assert summary["stop_reason"] == "discrepancy" and readings["outlier"].mean() < 0.08
    section, measured = result.grid(64), readings["value"]
    assert measured.min() / 30 < np.nanmin(section) < np.nanmax(section) < 30 * measured.max()


def test_one_survey_in_two_formats_gives_one_section():
    first, second = (invert(f"mit/thinned.{suffix}") for suffix in ("txt", "Dat"))
    assert first.readings["value"] == pytest.approx(second.readings["value"], rel=1e-3)
    assert first.grid(16) == pytest.approx(second.grid(16), rel=0.05)


def test_a_reciprocal_run_is_mirrored_and_a_table_gives_topography():
    other = shared("data/ert/mit/data_reciprocal.txt")
    both = invert("mit/data_normal.txt", {"data.reciprocal": other}).summary
    assert both["converged"] and both["survey"]["averaged"] > 950 and both["relative_rms"] < 0.035
    changes = {"electrodes.file": shared("data/ert/gpl-3.0/syscal-topo-elec.csv")}
    slope = invert("gpl-3.0/syscal-topo.csv", changes).summary
    assert slope["converged"] and slope["survey"]["electrodes"][-1] == [5.75, 28.412]
