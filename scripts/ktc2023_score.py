"""Score scripts/ktc2023.py on a folder with ref.mat, dataK.mat and trueK.mat, level by level."""

import argparse
import time
from pathlib import Path

import numpy as np
from ktc2023 import DOWNLOADS, LEVELS, PIXELS, Image, log_contrast, reconstruct, segment, targets
from numpy.typing import NDArray
from scipy import io

# The standard deviation of the score's Gaussian window, in pixels.
WINDOW_DEVIATION = 80
# The window is cut off beyond this many pixels.
WINDOW_RADIUS = 160
# The constant of the structural similarity that stabilizes its ratio of means.
C1 = 1e-4
# The constant of the structural similarity that stabilizes its ratio of variances.
C2 = 9e-4


def score(truth: Image, image: Image) -> float:
    """Return the challenge's structural similarity, averaged over the two kinds of object."""
    distance = np.abs(np.arange(PIXELS)[:, None] - np.arange(PIXELS))
    window = np.exp(-((distance / WINDOW_DEVIATION) ** 2) / 2) * (distance <= WINDOW_RADIUS)
    window /= window.sum(axis=1, keepdims=True)

    def similarity(t: NDArray[np.bool_], r: NDArray[np.bool_]) -> float:
        mean_t, mean_r, mean_both = (window @ each @ window.T for each in (t, r, t & r))
        variances = mean_t - mean_t**2 + mean_r - mean_r**2
        means = (2 * mean_t * mean_r + C1) / (mean_t**2 + mean_r**2 + C1)
        return float(np.mean(means * (2 * (mean_both - mean_t * mean_r) + C2) / (variances + C2)))

    return (similarity(truth == 1, image == 1) + similarity(truth == 2, image == 2)) / 2


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument(
        "--deal", action="store_true", help="give each target one level, as the challenge does"
    )
    arguments = parser.parse_args()
    found = list(targets(arguments.folder).items())
    if len(found) < (len(LEVELS) if arguments.deal else 1):
        parser.error(f"{arguments.folder} holds too few files such as data1.mat; {DOWNLOADS}")
    means, seconds, unmet = [], [], 0
    for level in LEVELS:
        scores = []
        for number, data in found[level - 1 :: len(LEVELS)] if arguments.deal else found:
            began = time.process_time()
            result = reconstruct(data, level)
            image = segment(log_contrast(result))
            seconds.append(time.process_time() - began)
            unmet += not result.summary["converged"]
            scores.append(score(io.loadmat(data.with_name(f"true{number}.mat"))["truth"], image))
        means.append(np.mean(scores))
        print(
            f"level {level}: {means[-1]:.3f}  ({' '.join(f'{s:.2f}' for s in scores)})", flush=True
        )
    print(f"mean {np.mean(means):.3f}; as a total over three targets a level, {3 * sum(means):.1f}")
    print(f"CPU seconds a target: median {np.median(seconds):.1f}, most {max(seconds):.1f}")
    print(f"runs that did not meet their stopping rule: {unmet}")


if __name__ == "__main__":
    main()
