"""A column of standard deviations that data.sigma overrides need not be filled in."""

import pytest

from support.user import measured, summary


@pytest.mark.usefixtures("no_pictures")
@pytest.mark.parametrize("first", ["", "9"])
def test_data_sigma_replaces_a_column_with_gaps(tmp_path, first):
    rows = [f"two,0.25,0.25,0.251,{first}", "two,0.5,0.5,0.5,"]
    found = summary(tmp_path, *measured(tmp_path, rows), "data.sigma=0.01")
    assert found["residual"] == pytest.approx(0.1)
