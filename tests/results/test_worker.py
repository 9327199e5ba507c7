import os
import signal
import sys
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import pytest

from resesop.results.store import RESULT_FILES, load, save
from resesop.results.worker import call, worker_started

NOTHING = "os:getpid"  # a preparation


@pytest.fixture(autouse=True)
def without_petscs_handler():
    """As in the command, a write to a closed connection must raise an error."""
    signal.signal(signal.SIGPIPE, signal.SIG_IGN)


def test_one_worker_serves_nested_blocks_and_ends_with_them():
    values = np.arange(10**6)
    with worker_started(NOTHING):
        worker = call(os.getpid)
        with worker_started(NOTHING):
            assert call(os.getpid) == worker != os.getpid()
        np.testing.assert_array_equal(call(partial(np.negative, values)), -values)
        assert os.getpgid(worker) != os.getpgrp()  # out of the reach of Ctrl-C
    assert not psutil.pid_exists(worker)
    assert call(os.getpid) == os.getpid()


def test_a_worker_draws_for_a_result_that_is_saved(tmp_path, monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "resesop.results.report", None)  # This process cannot draw.
    with worker_started():
        save(load(Path(__file__).with_name("version1")), tmp_path)
    written = {path.name for path in tmp_path.iterdir()}
    assert set(RESULT_FILES) ^ written == {"states.vtu"}, caplog.text  # Format 1 has no states.


def test_the_work_of_a_dead_worker_is_done_here():
    with worker_started("no_such_module:prepare"):
        assert call(os.getpid) == os.getpid()
    with worker_started(NOTHING):
        worker = call(os.getpid)
        assert worker != os.getpid()
        os.kill(worker, signal.SIGKILL)
        assert call(os.getpid) == call(os.getpid) == os.getpid()


def test_an_error_in_the_work_is_raised_here():
    with worker_started(NOTHING), pytest.raises(ValueError, match="no number"):
        call(partial(int, "no number"))
