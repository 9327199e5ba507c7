import numpy as np
import pytest


@pytest.fixture(autouse=True)
def printable_numbers():
    """meshio's text writers print NumPy's repr of a number."""
    with np.printoptions(legacy="1.25"):
        yield
