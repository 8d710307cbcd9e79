"""Climbing the ladder: run the matcher on each rung's graphs, and judge what it yields."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

import cv2
import numpy as np

from imreg._arrays import Array, lengths, project
from imreg._errors import TooLargeError
from imreg.graphs._graph import points_of
from imreg.matchers._protocol import checked_matchings
from imreg.registration._judges import CHANCE, FEW_PAIRS, IMPOSSIBLE, ONLY_SIMILAR, UNCONFIRMED
from imreg.registration._ladder import Rung
from imreg.registration._result import Alignment
from imreg.registration._task import Problem, Task

SAME_COPY = 0.5  # intersection over union of two outlines
MAX_COPIES = 1000
NO_STRUCTURE = "no part of the template's graph matches a part of the scene's"
_BY_PROGRESS = NO_STRUCTURE, FEW_PAIRS, IMPOSSIBLE, CHANCE, ONLY_SIMILAR, UNCONFIRMED


@dataclass(frozen=True)
class Find:
    alignment: Alignment
    rung: Rung
    problem: Problem


@dataclass
class Search:
    """One climb. It remembers what it found, so as not to judge a copy twice, and how far its failures got."""

    task: Task
    on_rung: Callable[[str], None]
    finds: list[Find] = field(default_factory=list)
    tried: list[str] = field(default_factory=list)
    failures: set[str] = field(default_factory=lambda: {NO_STRUCTURE})
    most_nodes: Array = field(default_factory=lambda: np.zeros(2, int))

    def climb(self, rungs: Iterable[Rung], every_copy: bool) -> Iterator[Find]:
        """Yield each copy as it is found, to the end of the first rung with one; for `every_copy`, of its family."""
        for rung in rungs:
            if self.finds and not (every_copy and rung.family and rung.family == self.finds[0].rung.family):
                return
            self.on_rung(rung.name)
            self.tried.append(rung.name)
            for problem in rung.problems(self.task):
                try:
                    yield from self._solve(rung, problem)
                except TooLargeError:  # this rung has no shortlist, and the matcher needs one; others may do
                    if rung.is_last_resort:
                        raise
                    self.tried[-1] += " (too large for this matcher)"
                if self.finds:
                    break

    @property
    def reason(self) -> str:
        """Why nothing was found."""
        for name, count in zip(("template", "scene"), self.most_nodes, strict=True):
            if count < 3:
                return f"the {name} has too few keypoints ({count})"
        furthest = max(self.failures, key=lambda why: _BY_PROGRESS.index(why) if why in _BY_PROGRESS else 99)
        return f"{furthest} (tried {', '.join(dict.fromkeys(self.tried))})"

    def _solve(self, rung: Rung, problem: Problem) -> Iterator[Find]:
        self.most_nodes = np.maximum(self.most_nodes, (len(problem.query), len(problem.target)))
        failures = 0
        for matching in checked_matchings(self.task.matcher, problem.query, problem.target, problem.candidates):
            if self._is_explained(problem, matching.pairs):
                continue
            verdict = rung.judge(self.task, problem, matching.pairs)
            if isinstance(verdict, str):
                self.failures.add(verdict)
                failures += 1
            else:
                failures = 0
                self.finds.append(Find(verdict, rung, problem))
                yield self.finds[-1]
            if failures >= rung.rivals + len(self.finds) or len(self.finds) >= MAX_COPIES:
                return

    def _is_explained(self, problem: Problem, pairs: Array) -> bool:
        """Whether an alignment already found maps most of these pairs."""
        if not self.finds or not len(pairs):
            return False
        source = project(problem.to_template, points_of(problem.query)[pairs[:, 0]])
        image = project(problem.to_scene, points_of(problem.target)[pairs[:, 1]])
        misses = lengths(project(np.array([find.alignment.fit.matrix for find in self.finds]), source) - image)
        return bool(np.median(misses, axis=1).min() < 0.1 * lengths(np.ptp(image, axis=0)))


def distinct_copies(finds: Iterable[Find]) -> list[Find]:
    """Best first, without those that cover a better one's place, as the poses of a symmetric copy do."""
    kept: list[Find] = []
    for find in sorted(finds, key=lambda find: -find.alignment.quality):
        if all(_overlap(find.alignment.corners, other.alignment.corners) < SAME_COPY for other in kept):
            kept.append(find)
    return kept


def _overlap(first: Array, second: Array) -> float:
    outlines = [cv2.convexHull(corners.astype(np.float32)) for corners in (first, second)]
    shared = cv2.intersectConvexConvex(*outlines)[0]
    return shared / max(sum(map(cv2.contourArea, outlines)) - shared, 1e-9)
