import numpy as np

from pde_models.forward.scheme import Scheme
from pde_models.forward.time_grid import (
    step_lengths,
    subdivided,
    with_graded_start,
)

UNEQUAL = np.array([0, 1, 2, 4, 6, 7.0])


def test_each_step_is_split_equally():
    assert subdivided(UNEQUAL[:4], 2).tolist() == [0, 0.5, 1, 1.5, 2, 3, 4]


def test_a_graded_start_keeps_all_times_and_adds_few():
    times = np.linspace(0, 1, 101)
    graded = with_graded_start(times, 1e-5)
    assert np.isin(times, graded).all() and (np.diff(graded) > 0).all()
    assert np.count_nonzero(graded < 1e-5) >= 8 and len(graded) < 250


def test_steps_of_equal_length_are_grouped():
    assert Scheme(UNEQUAL).first_alike.tolist() == [0, 1, 1, 3, 3, 1]
    assert set(Scheme(np.linspace(0, 0.7, 1000)).first_alike[1:]) == {1}


def test_a_time_belongs_to_the_step_that_leads_up_to_it():
    assert step_lengths(UNEQUAL, np.array([0, 2, 2.5, 7])).tolist() == [1, 1, 2, 1]
