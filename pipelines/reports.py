"""Files from people's own repositories and bug reports."""

from collections.abc import Iterator

import numpy as np
from PIL import Image

import imreg
from pipelines._common import milliseconds, print_table, timed
from pipelines._pairs import mapped, matrix_of, mean_error
from pipelines._sets import Case, load_cases


def outcome(case: Case) -> tuple[bool, str]:
    """Whether imreg is right, and what it found."""
    images, options = (case["template"], case["scene"]), case.get("options", {})
    if case["expect"] == "absent":
        result = imreg.match(*images, **options)
        return not result, "found" if result else "not found"
    if case["expect"] == "found":
        points = np.array(case["points"])
        results = [imreg.match(*images, seed=seed, **options) for seed in range(case.get("seeds", 1))]
        worst = max(mean_error(matrix_of(result), points[:, :2], points[:, 2:]) for result in results)
        return worst < case["tolerance"], f"error {worst:.1f} px"
    centre, wanted = (np.array(Image.open(images[0]).size) - 1) / 2, np.array(case["copies"])
    found = np.array([mapped(result.matrix, centre)[0] for result in imreg.match_all(*images, **options)])
    hits = (np.linalg.norm(found.reshape(-1, 1, 2) - wanted, axis=2) < case["tolerance"]).any(axis=0).sum()
    return hits == len(wanted) == len(found), f"{hits} of {len(wanted)} copies, {len(found) - hits} false"


def rows() -> Iterator[list[object]]:
    for case in load_cases("reports"):
        (is_right, summary), seconds = timed(outcome, case)
        yield [case["name"], "right" if is_right else "wrong", summary, milliseconds([seconds / case.get("seeds", 1)])]


if __name__ == "__main__":
    print_table(["case", "verdict", "result", "time"], rows())
