import pytest

from running.cases import skip_pictures


@pytest.fixture(autouse=True)
def _no_pictures(monkeypatch):
    skip_pictures(monkeypatch.setattr)
