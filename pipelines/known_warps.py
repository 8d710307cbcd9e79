"""300 known warps: exactness beside the recipe's, and whether `uncertainty` is an honest bound."""

from collections.abc import Iterator

import numpy as np

import imreg
from pipelines._common import print_table
from pipelines._pairs import auc, mapped, matrix_of, mean_error
from pipelines._peers import recipe
from pipelines._scenes import DEGRADATIONS, corners, known_warp

TRIALS = 50
SIDES = 100, 160, 290


def rows() -> Iterator[list[object]]:
    for level, degradation in enumerate(DEGRADATIONS):
        ours, theirs, bounds = [], [], []
        for trial in range(TRIALS):
            template, scene, matrix = known_warp(np.random.default_rng([level, trial]), degradation, SIDES[trial % 3])
            truth = corners(template), mapped(matrix, corners(template))
            result = imreg.match(template, scene)
            ours.append(mean_error(matrix_of(result), *truth))
            theirs.append(mean_error(recipe(template, scene), *truth))
            bounds += [result.uncertainty] if result else []
        errors = np.array(ours)[np.isfinite(ours)]
        covered, slack = np.mean(errors <= bounds), np.median(bounds) / np.median(errors)
        yield [degradation, len(errors), auc(ours), auc(theirs), f"{np.median(errors):.3f}", f"{covered:.0%}", slack]


if __name__ == "__main__":
    header = ["scene", f"found of {TRIALS}", "AUC@3", "recipe's", "median error, px", "within `uncertainty`"]
    print_table([*header, "median `uncertainty` / error"], rows())
