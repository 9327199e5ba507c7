"""A stand-in for a user's checkout, with third-party data where docs/data-sets.md puts them."""

import shutil

from support import ROOT, shared

# Each folder in the user's data/, and where the tests have its files.
DATA_SETS = {"ktc2023": "ktc2023", "kit4": "kit4", "ert": "ert/apache-2.0"}


def make_checkout(folder, with_data):
    for name in ("app", "scripts"):
        (folder / name).symlink_to(ROOT / name)
    # A copy, because ".." behind a link would lead a case's paths back to the real checkout.
    shutil.copytree(ROOT / "docs", folder / "docs")
    if with_data:
        (folder / "data").mkdir()
        for name, source in DATA_SETS.items():
            (folder / "data" / name).symlink_to(shared(f"data/{source}"))


def measured_case(name, folder):
    """Return the path of an unchanged case of docs/cases that finds its data."""
    make_checkout(folder, with_data=True)
    return folder / "docs" / "cases" / f"{name}.toml"
