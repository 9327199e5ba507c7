"""Which readings of a survey are fitted, and with which errors."""

import numpy as np
import pytest

from resesop import InputError
from resesop.families.survey.arrays import standard_readings
from support.surveys import (
    COUNT,
    NUMBERS,
    apparent,
    build,
    case_for,
    noisy,
    read,
    resistances,
    rows_of,
    run,
    save,
    unified,
    warning,
)

R = resistances()
ONES = np.ones(len(R))
SWAPPED = NUMBERS[:, [2, 3, 0, 1]]


def errors(result):
    return result.readings["sigma"] / result.readings["value"]


def test_each_dropped_reading_is_counted_and_named(tmp_path):
    numbers = np.vstack([NUMBERS, [[1, 2, 2, 3], [2, 0, 1, 3]]])
    values, valid = np.r_[np.nan, 0, -R[2], R[3:], 1, 1], np.r_[ONES, 1, 1]
    valid[3] = 0
    result = read(tmp_path, unified(numbers, r=values, valid=valid), {"electrodes.ignore": [12]})
    dropped, ignored = result.summary["survey"]["dropped"], (NUMBERS == 12).any(axis=1).sum()
    assert {reason: len(rows) for reason, rows in dropped.items()} == {
        "their value is missing or 0": 2,
        "their apparent resistivity is not positive": 1,
        "they are marked as not valid": 1,
        "electrodes.ignore names an electrode": ignored,
        "they name an electrode twice": 1,
        "their geometric factor is infinite": 1,
    }
    assert result.summary["dropped_readings"] + result.summary["readings"] == len(numbers)
    assert "row 19 (3 6 4 5)" in warning(result, "not positive")
    assert result.readings["value"] == pytest.approx(apparent()[result.readings["row"] - 17])


@pytest.mark.parametrize(
    ("columns", "message"),
    [({"k": ONES}, "has no measured values"), ({"rhoa": -ONES}, "every reading is dropped")],
)
def test_a_file_without_usable_values_is_refused(columns, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(tmp_path, unified(**columns))


def test_lost_and_reversed_signs_are_mended(tmp_path):
    numbers = np.where(np.arange(len(R))[:, None] % 2, NUMBERS, NUMBERS[:, [1, 0, 2, 3]])
    for values, words in (R, "no signs"), (-resistances(numbers), "wrong sign"):
        result = read(tmp_path, unified(numbers, r=values))
        assert result.readings["value"] == pytest.approx(apparent()) and warning(result, words)


def test_chargeability_is_set_aside_by_name(tmp_path):
    assert warning(read(tmp_path, unified(r=R, ip=ONES)), "chargeability (induced")
    with pytest.raises(InputError, match="no chargeability"):
        read(tmp_path, unified(), {"unknown.name": "chargeability"})


def test_errors_come_from_the_case_the_file_or_the_defaults(tmp_path):
    plain = read(tmp_path, unified(r=R, i=0.02 * ONES))
    assert errors(plain) == pytest.approx(0.03 + 100e-6 / (0.02 * R))
    assert plain.summary["delta_source"] == "default" and warning(plain, "3 % plus 100 µV")
    lines = unified(r=R, err=0.05 * ONES)
    assert errors(read(tmp_path, lines)) == pytest.approx(0.05)
    stated = read(tmp_path, lines, {"data.relative_sigma": 0.02, "data.sigma": 1e-3})
    assert errors(stated) == pytest.approx(0.02 + 1e-3 / (0.1 * R))
    assert stated.summary["survey"]["errors"] == "2 % plus 1000 µV at 100 mA"


def test_stacking_errors_are_not_used(tmp_path):
    result = read(tmp_path, unified(r=R, err=np.geomspace(0.001, 0.02, len(R))))
    assert errors(result).min() > 0.03 and warning(result, "stacking")


def test_reciprocals_are_averaged_and_give_the_errors(tmp_path):
    normal, reciprocal = noisy(R, 0.015), noisy(R, 0.015, seed=1)
    reciprocal[5] *= 1.3
    lines = unified(
        np.vstack([NUMBERS, SWAPPED]), r=np.r_[normal, reciprocal], err=np.r_[ONES, ONES] / 4
    )
    result, good = read(tmp_path, lines), np.arange(len(R)) != 5
    assert result.readings["value"] == pytest.approx(
        (apparent() * (normal + reciprocal) / 2 / R)[good]
    )
    assert (result.summary["dropped_readings"], result.summary["survey"]["averaged"]) == (
        2,
        len(R) - 1,
    )
    # The mean difference of two readings is 1.13 standard deviations.
    assert np.median(errors(result)) == pytest.approx(1.13 * 0.015 + 0.01, rel=0.2)
    assert result.summary["delta_source"] == "reciprocity"


def test_reciprocals_show_an_error_in_ohms(tmp_path):
    x = np.arange(24.0)
    numbers = standard_readings(["wenner", "dipole-dipole"], len(x))
    exact, generator = resistances(numbers, x), np.random.default_rng(0)
    values = np.tile(exact, 2) + generator.normal(0, 1e-3, 2 * len(exact))
    lines = unified(np.vstack([numbers, numbers[:, ::-1]]), np.column_stack([x, 0 * x]), r=values)
    result = read(tmp_path, lines)
    ohms = (errors(result) - 0.01) * exact[result.readings["row"] - 29]
    assert ohms[exact[result.readings["row"] - 29] < 0.1] == pytest.approx(1.13e-3, rel=0.35)


@pytest.mark.parametrize("mirrored", [False, True])
def test_a_reciprocal_run_may_have_its_cables_reversed(mirrored, tmp_path):
    values = R * (1 + 0.3 * np.sin(NUMBERS.sum(axis=1)))
    other = unified(COUNT + 1 - SWAPPED if mirrored else SWAPPED, r=1.02 * values)
    changes = {"data.reciprocal": save(tmp_path / "back.dat", other)}
    result = read(tmp_path, unified(r=values), changes)
    assert result.readings["value"] == pytest.approx(1.01 * apparent() * values / R)
    save(tmp_path / "back.dat", ["a,b,m,n,r", *rows_of([[1, 2, 11, 12, 1.0]], separator=",")])
    with pytest.raises(InputError, match="has no reciprocal"):
        read(tmp_path, unified(), changes)


X = 2.0 * np.arange(20)
MANY = standard_readings(["wenner", "dipole-dipole", "schlumberger"], len(X))


def spoiled(noise, outliers=(), seed=0, **columns):
    values = noisy(resistances(MANY, X), noise, seed)
    values[list(outliers)] *= 5
    return unified(MANY, np.column_stack([X, 0 * X]), r=values, **columns)


def shows_the_layers(result):
    top, deep = (result.sample([[x, y] for x in range(10, 30, 2)]) for y in (-0.7, -7))
    return 70 < top.min() <= top.max() < 150 and 15 < deep.min() <= deep.max() < 55


@pytest.mark.parametrize("seed", [0, 1])
def test_outliers_that_block_the_fit_are_named_and_left_out(seed, tmp_path):
    bad = np.random.default_rng(seed).choice(np.flatnonzero(MANY[:, 0] > MANY[:, 1]), 4, False)
    result = run(tmp_path, spoiled(0.02, bad, seed))
    flagged = result.readings["electrodes"][result.readings["outlier"]]
    assert set(flagged) == set(rows_of(MANY[bad]))
    assert all(f"electrodes {each} " in warning(result, "left out") for each in flagged)
    assert result.summary["converged"] and result.summary["screened"] and shows_the_layers(result)


def test_assumed_errors_are_raised_and_stated_ones_are_not(tmp_path):
    assumed = run(tmp_path, spoiled(0.08))
    assert assumed.summary["converged"] and warning(assumed, "The errors are raised")
    assert np.median(errors(assumed)) == pytest.approx(0.08, rel=0.25) and shows_the_layers(assumed)
    stated = run(tmp_path, spoiled(0.08), {"data.relative_sigma": 0.03})
    assert stated.summary["stop_reason"] == "noise_floor" and stated.summary["chi2"] > 4
    assert shows_the_layers(stated)


def test_readings_without_order_are_no_success(tmp_path):
    assert not run(tmp_path, spoiled(0.8)).summary["converged"]


def test_a_faulty_electrode_is_named(tmp_path):
    rows = np.flatnonzero((MANY[:, 2:] == 9).any(axis=1))
    values = noisy(resistances(MANY, X), 0.02)
    values[rows] = noisy(values[rows], 1.5)
    result = run(tmp_path, unified(MANY, np.column_stack([X, 0 * X]), r=values))
    assert "Electrode 9 takes part" in warning(result, "left out")


def test_too_many_outliers_are_no_success(tmp_path):
    values = noisy(resistances(MANY, X), 0.01)
    values[::4] *= 1000
    result = run(tmp_path, unified(MANY, np.column_stack([X, 0 * X]), r=values))
    assert not result.summary["converged"] and warning(result, "too many to trust")


def test_a_fit_by_impossible_values_is_no_success(tmp_path):
    result = run(tmp_path, unified())
    summarize = build(case_for(tmp_path / "line.dat")).measurements.summarize
    assert result.summary["converged"] and "converged" not in summarize(result)
    below_middle = np.linalg.norm(result.mesh.points - [11, -1], axis=1).argmin()
    result.fields["resistivity"].values[below_middle] = 1e6
    assert summarize(result)["converged"] is False and "1e+06 Ωm" in summarize(result)["message"]


def test_a_screened_run_resumes(tmp_path, no_pictures):
    lines, out = spoiled(0.02, [100, 150]), tmp_path / "out"
    whole = run(tmp_path, lines)
    assert not run(tmp_path, lines, {"solver.max_iterations": 2}, out).summary["screened"]
    resumed = run(tmp_path, lines, None, out, resume=True)
    assert resumed.summary["screened"] and whole.summary["screened"]
    assert resumed.fields["resistivity"].values == pytest.approx(whole.fields["resistivity"].values)
