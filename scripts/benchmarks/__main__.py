"""Measure resesop, and put the tables between their markers in docs/performance.md."""

import argparse
import re
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from benchmarks import surveys, tables
from benchmarks.commands import ROOT

PAGE = ROOT / "docs/performance.md"
# The tables that read third-party files.
NEED_SURVEYS = {"survey", "intervals"}


def measurements(survey_folder: Path) -> dict[str, Callable[[], tables.Rows]]:
    return {
        "machine": tables.machine,
        "release": tables.release,
        "peer": tables.peer,
        "survey": partial(tables.survey, survey_folder),
        "intervals": partial(tables.intervals, survey_folder),
        "levels": tables.levels,
        "losses": tables.losses,
        "methods": tables.methods,
        "scaling": tables.scaling,
        "others": tables.others,
    }


def write_table(name: str, rows: tables.Rows) -> str:
    """Replace the page's table of this name, and return the new one."""
    header, *body = rows
    text = "".join(f"| {' | '.join(row)} |\n" for row in (header, ["---"] * len(header), *body))
    between = re.compile(f"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)", re.DOTALL)
    PAGE.write_text(between.sub(f"\n{text}\n", PAGE.read_text("utf-8"), 1), "utf-8")
    return text


def main(arguments: list[str]) -> None:
    known = ", ".join(measurements(Path()))
    parser = argparse.ArgumentParser("scripts/benchmark", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="TABLE", help=f"{known} (default: all)")
    parser.add_argument(
        "--surveys",
        type=Path,
        default=ROOT / "data/ert",
        metavar="FOLDER",
        help="the folder with the field surveys (default: data/ert in the checkout)",
    )
    options = parser.parse_args(arguments)
    available, left = measurements(options.surveys.resolve()), []
    if unknown := set(options.names) - available.keys():
        parser.error(f"No table is called {unknown.pop()}. Choose from {known}.")
    names = options.names or list(available)
    if (missing := surveys.missing_files(options.surveys)) and NEED_SURVEYS & set(names):
        left = [name for name in names if name in NEED_SURVEYS]
        print(
            f"Skipping {' and '.join(left)}: {options.surveys} lacks {', '.join(missing)}. "
            "docs/data-sets.md says where to get them, and --surveys names another folder.",
            file=sys.stderr,
        )
    for name in (each for each in names if each not in left):
        began = time.perf_counter()
        try:
            text = write_table(name, available[name]())
        except subprocess.CalledProcessError as error:
            print(f"{name} failed: {error}\n{(error.stderr or b'').decode()}", file=sys.stderr)
            left.append(name)
        else:
            print(f"{name}, measured in {time.perf_counter() - began:.0f} s:\n{text}", flush=True)
    if left:
        sys.exit(f"These tables keep their old figures: {', '.join(left)}.")


if __name__ == "__main__":
    main(sys.argv[1:])
