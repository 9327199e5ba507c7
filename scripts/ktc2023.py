"""Reconstruct and segment targets of the Kuopio Tomography Challenge 2023.

INPUT_DIR holds ref.mat and dataK.mat. OUTPUT_DIR/K.mat gets a 256 × 256 `reconstruction`: 0 for
water, 1 for a resistive and 2 for a conductive object. The settings are docs/cases/ktc2023.toml.
docs/data-sets.md says where to download the challenge's files.
"""

import argparse
import re
import sys
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy import io, ndimage

import resesop

CASE = Path(__file__).resolve().parents[1] / "docs" / "cases" / "ktc2023.toml"
DOWNLOADS = "docs/data-sets.md says where to download the files"
LEVELS = range(1, 8)
RADIUS = 0.115  # of the tank, in metres
PIXELS = 256  # along each side of the challenge's images
EDGES = {1: -0.8, 2: 0.6}  # the log contrast at the edge of each kind of object
SMALLEST = 200  # pixels; a smaller blob is taken for an artefact

type Image = NDArray[np.uint8]


def reconstruct(data: Path, level: int) -> resesop.Result:
    changes = {
        "data.file": data.absolute(),
        "data.reference": data.absolute().with_name("ref.mat"),
        "electrodes.ignore": list(range(1, 2 * level - 1)),
    }
    return resesop.run(CASE, changes=changes)


def log_contrast(result: resesop.Result) -> NDArray[np.float64]:
    conductivity = result.grid(PIXELS, bounds=[(-RADIUS, RADIUS)] * 2)
    return np.nan_to_num(np.log(conductivity / result.fields["a"].initial.mean()))


def segment(contrast: NDArray[np.float64]) -> Image:
    """Threshold the contrast, at no more than half its peak, and drop small blobs.

    The lower threshold finds a single object near removed electrodes, which stays faint.
    """
    half = np.abs(contrast).max() / 2
    image = np.zeros(contrast.shape, np.uint8)
    for kind, edge in EDGES.items():
        beyond = contrast * np.sign(edge) > min(abs(edge), half)
        blobs, _ = ndimage.label(beyond)
        image[beyond & (np.bincount(blobs.ravel())[blobs] >= SMALLEST)] = kind
    return image


def targets(folder: Path) -> dict[int, Path]:
    names = (re.fullmatch(r"data(\d+)\.mat", path.name) for path in folder.glob("data*.mat"))
    return dict(sorted((int(name[1]), folder / name[0]) for name in names if name))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("input_dir", type=Path)
    parser.add_argument("output_dir", type=Path)
    parser.add_argument("level", type=int, choices=LEVELS)
    arguments = parser.parse_args()
    if not (found := targets(arguments.input_dir)):
        parser.error(f"{arguments.input_dir} holds no file such as data1.mat; {DOWNLOADS}")
    try:
        arguments.output_dir.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"cannot make {arguments.output_dir}: {error.strerror}")
    status = 0
    for number, data in found.items():
        try:
            result = reconstruct(data, arguments.level)
        except resesop.InputError as error:
            print(f"{data.name}: {error}", file=sys.stderr)
            status = 2
            continue
        image = segment(log_contrast(result))
        io.savemat(arguments.output_dir / f"{number}.mat", {"reconstruction": image})
        summary = result.summary
        print(f"{data.name}: {summary['stop_reason']} after {summary['iterations']} iterations")
    return status


if __name__ == "__main__":
    sys.exit(main())
