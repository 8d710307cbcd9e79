"""Whether a template may fit in more than one way, and which way fits best if its pattern repeats."""

from dataclasses import replace

import numpy as np

from imreg._arrays import lengths, project
from imreg.geometry._degenerate import unless_degenerate
from imreg.geometry._transforms import Fit
from imreg.graphs._graph import Graph, points_of
from imreg.registration._finds import Find, differ, settled
from imreg.verdict._decision import Verdict
from imreg.verdict._judge import judge
from imreg.verdict._periodic import is_repetitive, shifted_rivals, worst_spot

CONTESTED = 0.15  # of a matching's best nodes that have a second good candidate
SHIFTS = 6  # rival shifts that are refined
AS_GOOD = 1.3, 0.06  # a rival's worst spot, as a factor on the best one's and a margin in units of contrast


def may_have_rivals(find: Find) -> bool:
    """Whether the keypoints that made a match could as well have gone elsewhere. If not, the search can stop."""
    candidates, pairs = find.problem.candidates, find.pairs
    if find.problem.start is not None:
        return find.verdict.task.template.cached(is_repetitive)
    if (measured := find.verdict.measurement).is_bent and measured.share > 0.9 and not find.verdict.task.has_room:
        return find.verdict.task.template.cached(is_repetitive, measured.share**2)  # or no other period can do as well
    if candidates is None:
        return _is_lattice(find.problem.target)
    if not find.problem.independence:  # each candidate is a place that the pixels proposed
        return True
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


@unless_degenerate
def repeating_choice(find: Find) -> tuple[Verdict, bool] | None:
    """If the pattern repeats: the shift of it that fits best, and whether another fits about as well."""
    start, task = find.verdict, find.verdict.task
    matrices, repeats = shifted_rivals(task.template, task.scene, start.fit, task.model != "translation", SHIFTS)
    if not repeats:
        return None
    options, points = [start], start.fit.template_points
    for matrix in matrices:
        rival = judge(task, replace(start.hypothesis, fit=Fit(matrix, points, project(matrix, points)), is_exact=False))
        is_real = (
            rival is not None and rival.is_within_limits and rival.measurement.share > 0.5 * start.measurement.share
        )
        if rival is not None and is_real and all(differ(rival.fit, option.fit) for option in options):
            options.append(rival)
    flaws = np.array([worst_spot(task.template, task.scene, option.fit) for option in options])
    tied = [options[index] for index in np.argsort(flaws) if flaws[index] <= AS_GOOD[0] * flaws.min() + AS_GOOD[1]]
    return settled(tied) if tied else (start, False)
