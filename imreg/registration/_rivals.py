"""Choosing among alignments when a template may fit in more than one way."""

from dataclasses import replace

import numpy as np

from imreg._arrays import lengths, project
from imreg.geometry._transforms import Fit
from imreg.graphs._graph import Graph, points_of
from imreg.registration._result import Alignment
from imreg.registration._search import Find
from imreg.registration._task import Task
from imreg.verdict._periodic import shifted_rivals, worst_spot

CONTESTED = 0.15  # of a matching's best nodes that have a second good candidate
SHIFTS = 6  # rival shifts that are refined
AS_GOOD = 1.3, 0.06  # a rival's worst spot, as a factor on the best one's and a margin in units of contrast
COPY_QUALITY = 0.5  # of the best copy's; a partly hidden copy is still a rival


def may_have_rivals(find: Find) -> bool:
    """Whether the keypoints that made a match could as well have gone elsewhere. If not, the search can stop."""
    candidates, pairs = find.problem.candidates, find.alignment.support.pairs
    if candidates is None:
        return _is_lattice(find.problem.target)
    if not find.rung.name.startswith("sift"):
        return bool(find.rung.family)
    partner = np.full(len(find.problem.query), -1)
    partner[pairs[:, 0]] = pairs[:, 1]
    ours, theirs = candidates.pairs.T
    own, other = np.full(len(partner), np.inf), np.full(len(partner), np.inf)
    chosen = partner[ours] == theirs
    elsewhere = lengths(points_of(find.problem.target)[theirs] - points_of(find.problem.target)[partner[ours]])
    elsewhere = elsewhere > 8 * (find.problem.target.noise or 1.0)
    own[ours[chosen]] = candidates.costs[chosen]
    np.minimum.at(other, ours[elsewhere], candidates.costs[elsewhere])
    best = pairs[np.argsort(own[pairs[:, 0]], kind="stable")[: max(len(pairs) // 2, 4)], 0]
    return bool(np.mean(other[best] < np.maximum(1.1 * own[best], 0.6)) > CONTESTED)


def _is_lattice(graph: Graph) -> bool:
    """Whether most of a graph's edges are repeats of a few, to within its noise."""
    cells = np.rint(graph.lengths * np.exp(2j * graph.angles) / (4 * (graph.noise or 1.0)))
    return np.sort(np.unique(cells, return_counts=True)[1])[-12:].sum() > 0.5 * len(cells) + 12


def repeating_choice(task: Task, find: Find) -> tuple[Find, bool] | None:
    """If the pattern repeats: the shift of it that fits best, and whether another fits about as well."""
    start = find.alignment
    matrices, repeats = shifted_rivals(task.template, task.scene, start.fit, task.model != "translation", SHIFTS)
    if not repeats:
        return None
    options = [start]
    for matrix in matrices:
        points = start.fit.template_points
        refined = task.refiner.on_intensities(Fit(matrix, points, project(matrix, points)))
        if refined is not None and refined.share > 0.5 * min(start.quality, 1.0):
            rival = task.alignment(refined.fit, refined.share, start.support)
            options += [rival] if all(differ(rival, option) for option in options) else []
    flaws = np.array([worst_spot(task.template, task.scene, option.fit) for option in options])
    ambiguous = np.count_nonzero(flaws <= AS_GOOD[0] * flaws.min() + AS_GOOD[1]) > 1
    return replace(find, alignment=options[int(flaws.argmin())]), bool(ambiguous)


def best_of(finds: list[Find]) -> tuple[Find, bool]:
    """The best alignment, and whether a different one is about as good."""
    best = max(finds, key=lambda find: find.alignment.quality)
    least = COPY_QUALITY * best.alignment.quality
    return best, any(find.alignment.quality >= least and differ(find.alignment, best.alignment) for find in finds)


def differ(first: Alignment, second: Alignment) -> bool:
    """Whether two alignments are different answers, not one answer measured twice."""
    points = first.fit.template_points
    apart = np.median(lengths(project(first.fit.matrix, points) - project(second.fit.matrix, points)))
    return bool(apart > max(3.0, 0.02 * lengths(np.ptp(first.fit.scene_points, axis=0))))
