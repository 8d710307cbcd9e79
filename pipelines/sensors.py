"""Other sensors, robot maps and a steep view, beside the recipe."""

from collections.abc import Iterator

import cv2
import numpy as np

import imreg
from imreg._arrays import corners_of, lengths, project
from pipelines._common import in_processes, print_table
from pipelines._peers import recipe
from pipelines._sets import load_cases

SETS = ("srif", "homography", 10), ("steep", "homography", 10), ("robotmaps", "deformable", 15)  # with the tolerance


def errors(name: str, index: int, model: str) -> tuple[float, float]:
    """imreg's and the recipe's, by the set's own measure."""
    case, measure = load_cases(name)[index], np.median if name == "robotmaps" else np.mean
    if "points" in case:
        points, truth = np.hsplit(np.array(case["points"], float), 2)
    else:
        corners = corners_of(cv2.imread(str(case["template"])).shape)
        points = 0.6 * corners + 0.2 * corners[2]
        truth = project(np.array(case["matrix"]), points)
    result, matrix = imreg.match(case["template"], case["scene"], model=model), recipe(case["template"], case["scene"])
    ours = float(measure(lengths(result.map_points(points) - truth))) if result else np.nan
    return ours, np.nan if matrix is None else float(measure(lengths(project(matrix, points) - truth)))


def rows() -> Iterator[list[object]]:
    for name, model, tolerance in SETS:
        found = np.array(in_processes(errors, [(name, index, model) for index in range(len(load_cases(name)))])).T
        counts = (
            (f"{(values < tolerance).sum()} of {len(values)}", (values > 4 * tolerance).sum()) for values in found
        )
        yield [name, model, *(cell for pair in counts for cell in pair)]


if __name__ == "__main__":
    print_table(["set", "model", "solved", "wrong", "recipe: solved", "wrong"], rows())
