"""Redraw the pictures of the README and the manual, and print the rows for docs/gallery.md."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from PIL import Image

import resesop

NAMES = ("bump", "semilinear", "robin", "elasticity", "heat", "helmholtz")
EXAMPLES = Path(resesop.__file__).parent / "examples"
IMAGES = Path(__file__).resolve().parents[1] / "docs" / "images"
WIDTH = 1000


def redraw(name: str) -> dict[str, Any]:
    with TemporaryDirectory() as folder:
        summary = resesop.run(EXAMPLES / name / "case.toml", folder).summary
        picture = Image.open(Path(folder, "reconstruction.png")).convert("RGB")
    picture.thumbnail((WIDTH, WIDTH), Image.Resampling.LANCZOS)
    picture.quantize(palette=picture.quantize()).save(IMAGES / f"{name}.png", optimize=True)
    return summary


if __name__ == "__main__":
    IMAGES.mkdir(exist_ok=True)
    for example in NAMES:
        summary = redraw(example)
        print(
            f"| `{example}` | {summary['iterations']} | {summary['pde_solves']} "
            f"| {summary['relative_error']:.3f} |"
        )
    redraw("pumping")
    redraw("ert")
