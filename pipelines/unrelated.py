"""200 unrelated pairs: how many are accepted, and how long "not found" takes."""

import numpy as np

import imreg
from pipelines._common import print_table, timed
from pipelines._pairs import unrelated_pairs
from pipelines._peers import asift, recipe

PAIRS = 200
TIMED = 20  # pairs on which ASIFT runs too


def main() -> None:
    accepted, quick, thorough = np.zeros(3, int), [], []
    for index, (template, scene) in enumerate(unrelated_pairs(PAIRS)):
        full, full_seconds = timed(imreg.match, template, scene)
        fast, fast_seconds = timed(imreg.match, template, scene, effort="quick")
        peer, peer_seconds = timed(recipe, template, scene)
        accepted += full.found, fast.found, peer is not None
        quick.append(fast_seconds / min(peer_seconds, timed(recipe, template, scene, flann=True)[1]))
        if index < TIMED:
            thorough.append(full_seconds / timed(asift, template, scene)[1])
    rows = [
        ["imreg", accepted[0], f"{np.median(thorough):.2f} of ASIFT's"],
        ['imreg, `effort="quick"`', accepted[1], f"{np.median(quick):.2f} of the recipe's"],
        ["OpenCV recipe, 10 inliers", accepted[2], ""],
    ]
    print_table(["method", f"accepted of {PAIRS}", 'time to "not found"'], rows)


if __name__ == "__main__":
    main()
