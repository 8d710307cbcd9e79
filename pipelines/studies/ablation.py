"""What the graph matcher earns: the same keypoints, search and refinement, with something else in its place."""

from collections.abc import Iterator

import cv2
import numpy as np

import imreg
from imreg.matchers import Matcher, Topology
from pipelines.common import milliseconds, print_table, timed
from pipelines.data.pairs import load_pairs, matrix_of, mean_error
from pipelines.data.samples import patterns, real
from pipelines.data.scenes import copies


class RatioAndUsac:
    """Each node's best candidate if it beats the second by Lowe's ratio, then USAC_MAGSAC, again on what is left.

    A node's costs share one yardstick, so their ratio is that of the descriptors' distances.
    """

    def match(
        self, query: imreg.Graph, target: imreg.Graph, candidates: imreg.Candidates | None
    ) -> Iterator[imreg.Matching]:
        if candidates is None or query.positions is None or target.positions is None or len(candidates) < 4:
            return
        kept = np.ones(len(candidates), bool)
        side = int(len(target) > 2 * len(query))  # from the larger image, so that copies do not cancel
        order = np.lexsort((candidates.costs, candidates.pairs[:, side]))
        nodes, costs = candidates.pairs[order, side], candidates.costs[order]
        runner_up = np.append(np.where(nodes[1:] == nodes[:-1], costs[1:], np.inf), np.inf)
        kept[order] = (np.diff(nodes, prepend=-1) > 0) & (costs < 0.8 * runner_up)
        pairs = candidates.pairs[kept]
        while len(pairs) >= 6:
            source, image = query.positions[pairs[:, 0]], target.positions[pairs[:, 1]]
            inliers = cv2.findHomography(source, image, cv2.USAC_MAGSAC, max(3.0, 3 * (target.noise or 0)))[1]
            if inliers is None or inliers.sum() < 4:
                return
            found, pairs = pairs[inliers.ravel() > 0], pairs[inliers.ravel() == 0]
            for column in 0, 1:
                found = found[np.unique(found[:, column], return_index=True)[1]]
            yield imreg.Matching(found, len(found))


MATCHERS: dict[str, Matcher] = {"topology": Topology(), "ratio test and USAC": RatioAndUsac()}


def registration_row(name: str, cases: list, tolerance: float) -> list[str]:
    cells = [name]
    for matcher in MATCHERS.values():
        runs = [timed(imreg.match, template, scene, matcher=matcher) for template, scene, *_ in cases]
        errors = [mean_error(matrix_of(result), *case[2:]) for (result, _), case in zip(runs, cases, strict=True)]
        mean = np.mean([seconds for _, seconds in runs])
        cells.append(f"{np.sum(np.less(errors, tolerance))} of {len(cases)}, mean {milliseconds([mean])}")
    return cells


def rows() -> Iterator[list[str]]:
    for suite in "oxford", "homogr", "evd", "multimodal", "stars":
        yield registration_row(suite, list(real(suite)), load_pairs(suite)[0].tolerance)
    yield registration_row("repeating patterns", list(patterns())[:20], 3)
    scenes = [copies(np.random.default_rng(seed), 2 + seed * 18 // 29) for seed in range(0, 30, 6)]
    counts = (sum(len(imreg.match_all(t, s, matcher=matcher)) for t, s, _ in scenes) for matcher in MATCHERS.values())
    yield [f"copies reported, of {sum(len(matrices) for *_, matrices in scenes)}", *map(str, counts)]


if __name__ == "__main__":
    print_table(["solved", *MATCHERS], rows())
