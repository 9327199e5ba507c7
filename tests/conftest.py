import os

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# Each worker keeps to one core, with all that it starts. Waiting ranks then yield to one another;
# beside another worker's test they would lose a whole time slice at each message.
if worker := os.environ.get("PYTEST_XDIST_WORKER"):
    cores = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, {cores[int(worker.removeprefix("gw")) % len(cores)]})


@pytest.fixture
def no_pictures(monkeypatch):
    from support.runs import skip_pictures

    skip_pictures(monkeypatch.setattr)
