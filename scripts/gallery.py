"""Redraw the pictures of the README and the manual, and print the rows for docs/gallery.md."""

import argparse
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from PIL import Image

import resesop

ROOT = Path(__file__).resolve().parents[1]
EXAMPLES = Path(resesop.__file__).parent / "examples"
IMAGES = ROOT / "docs" / "images"
GALLERY = ("semilinear", "robin", "elasticity", "heat", "helmholtz")
OTHER_EXAMPLES = ("bump", "aquifer", "pumping", "ert", "eit")
WIDTH = 1000  # pixels


def save_small(source: Path, name: str, with_palette: bool = True) -> None:
    picture = Image.open(source).convert("RGB")
    picture.thumbnail((WIDTH, WIDTH), Image.Resampling.LANCZOS)
    if with_palette:
        picture = picture.quantize(palette=picture.quantize())
    picture.save(IMAGES / f"{name}.png", optimize=True)


def redraw(name: str, case: Path, changes: dict[str, Any] | None = None) -> dict[str, Any]:
    with TemporaryDirectory() as folder:
        summary = resesop.run(case, folder, changes=changes).summary
        save_small(Path(folder, "reconstruction.png"), name)
    return summary


def redraw_states(name: str) -> None:
    with TemporaryDirectory() as folder:
        resesop.simulate(EXAMPLES / name / "case.toml", folder)
        # A palette would lose the colours of the boundary groups, which cover few pixels.
        save_small(Path(folder, "states.png"), f"{name}-states", with_palette=False)


def redraw_tank(folder: Path) -> None:
    files = {"data.file": folder / "data1.mat", "data.reference": folder / "ref.mat"}
    if all(file.exists() for file in files.values()):
        redraw("tank", ROOT / "docs" / "cases" / "ktc2023.toml", files)
    else:
        print(f"tank.png is not redrawn: it needs {folder}; see docs/data-sets.md", file=sys.stderr)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=ROOT / "data", help="the third-party data")
    data = parser.parse_args().data.absolute()
    for name in GALLERY:
        summary = redraw(name, EXAMPLES / name / "case.toml")
        print(
            f"| `{name}` | {summary['iterations']} | {summary['pde_solves']} "
            f"| {summary['relative_error']:.3f} |"
        )
    for name in OTHER_EXAMPLES:
        redraw(name, EXAMPLES / name / "case.toml")
    redraw_states("aquifer")
    redraw_tank(data / "ktc2023")


if __name__ == "__main__":
    main()
