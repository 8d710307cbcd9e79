"""Each matcher alone on the keypoints of hard pairs, beside a control. No pixels check or refine what it gives."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import islice

import cv2
import numpy as np

import imreg
from imreg.graphs.graph import points_of
from imreg.images.pair import Pair
from imreg.keypoints.prepared import picture_of
from imreg.matchers import Matcher
from imreg.matchers.dense import assigned
from imreg.matchers.keypoint_windows import by_windows
from imreg.matchers.registry import MATCHERS, resolve
from imreg.propose import sift
from imreg.propose.source import Problem
from imreg.propose.sources import sources_for
from pipelines.common import in_processes, milliseconds, print_table, timed
from pipelines.data.pairs import load_pairs, mapped, mean_error
from pipelines.data.samples import Case, patterns, real
from pipelines.data.scenes import Array

RIVALS = 3  # matchings asked for; the largest counts
SUITES = {  # the attempt whose graphs are matched, and the tolerance in pixels
    "Oxford 1-4 to 1-6": ("sift-full", 5),
    "repeating patterns": ("sift-full", 3),
    "multimodal": ("cross-sensor", 10),
}


def cheapest(query: imreg.Graph, target: imreg.Graph, costs: Array) -> imreg.Matching:
    return imreg.Matching(assigned(-costs, np.isfinite(costs)), 0.0)


@dataclass(frozen=True)
class Control:
    """A solver that ignores structure, in the dense matchers' own windows."""

    def match(
        self, query: imreg.Graph, target: imreg.Graph, candidates: imreg.Candidates | None
    ) -> Iterator[imreg.Matching]:
        assert candidates is not None
        return by_windows(cheapest, query, target, candidates)


def matchers() -> dict[str, Matcher]:
    forms = {f"{name}, the paper's form": resolve(name, "paper") for name in MATCHERS if name != "sdp"}
    return {name: resolve(name) for name in MATCHERS} | forms | {"control: no structure": Control()}


@cache
def cases(suite: str, seed: int = 1) -> list[Case]:
    if suite == "repeating patterns":
        return list(islice(patterns(seed), 20))
    if suite == "multimodal":
        return list(real(suite))
    return [case for case, pair in zip(real("oxford"), load_pairs("oxford"), strict=True) if pair.name[-1] in "456"]


def problem_of(suite: str, case: Case) -> Problem | None:
    pair = Pair(picture_of(case[0], "template"), picture_of(case[1], "scene"))
    # The search itself goes to full resolution only where one image is far larger.
    sources = [*sources_for(pair), *sift.levels(pair, max(pair.template.area, pair.scene.area))]
    source, *_ = (source for source in sources if source.name == SUITES[suite][0])
    return next(source.problems(pair), None)


def outcome(matcher: Matcher, problem: Problem | None, case: Case, tolerance: float) -> tuple[bool, int, int, float]:
    """Whether USAC's homography through the pairs is right; how many of them are; how many there are; the time."""
    if problem is None:
        return False, 0, 0, 0.0
    rivals, seconds = timed(
        lambda: list(islice(matcher.match(problem.query, problem.target, problem.candidates), RIVALS))
    )
    pairs = max((matching.pairs for matching in rivals), key=len, default=np.empty((0, 2), int))
    if len(pairs) < 4:
        return False, 0, len(pairs), seconds
    source, image = points_of(problem.query)[pairs[:, 0]], points_of(problem.target)[pairs[:, 1]]
    truth = cv2.findHomography(case[2].copy(), case[3].copy())[0]
    right = int((np.linalg.norm(mapped(truth, source) - image, axis=1) < tolerance).sum())
    matrix = cv2.findHomography(source, image, cv2.USAC_MAGSAC, tolerance)[0]
    return mean_error(matrix, *case[2:]) < tolerance, right, len(pairs), seconds


def trial(suite: str, index: int) -> list[tuple[bool, int, int, float]]:
    case = cases(suite)[index]
    problem = problem_of(suite, case)
    return [outcome(matcher, problem, case, SUITES[suite][1]) for matcher in matchers().values()]


def rows() -> Iterator[list[object]]:
    results = [np.array(in_processes(trial, [(suite, i) for i in range(len(cases(suite)))])) for suite in SUITES]
    for column, name in enumerate(matchers()):
        cells = []
        for solved, right, count, _ in (result[:, column].T for result in results):
            cells.append(
                f"{solved.sum():.0f} of {len(solved)}; {right.mean():.0f}; {np.mean(right / count.clip(1)):.2f}"
            )
        yield [name, *cells, milliseconds(np.concatenate([result[:, column, 3] for result in results]))]


if __name__ == "__main__":
    print_table(["solved; right pairs; precision", *SUITES, "time"], rows())
