"""Two photographs of one place by day and by night, in summer and in winter: many edge patches, at many scales.

Cameras are mostly held level, so no turn is tried, and the saving goes into finer and more patches.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from imreg._arrays import affine
from imreg._threads import both, each
from imreg.attempts._attempt import Attempt, Cost, Problem
from imreg.attempts._edges import INDEPENDENCE, patches_of_both
from imreg.attempts._shortlist import mutual_patches
from imreg.geometry._transforms import Fit
from imreg.graphs._graph import Candidates
from imreg.images._edge_patches import CELL, Patches, patches_of
from imreg.verdict._overlay import overlay
from imreg.verdict._terms import Task

SCALES = np.exp(np.arange(-4, 5) / 4)
AREA = 200_000  # pixels
COUNTS = 1500, 4000  # patches of the template and of the scene
FEWEST = 30


def attempts(task: Task) -> Iterator[Attempt]:
    yield Attempt("cross-sensor", Cost.HIGH, partial(_problems, task), rivals=1, closer_look=partial(_rectified, task))


def _problems(task: Task) -> list[Problem]:
    def at(scale: float) -> Problem | None:
        return _problem(*patches_of_both(task.template, task.scene, scale, AREA, COUNTS), scale)

    return [problem for problem in each(at, SCALES.tolist(), 2) if problem is not None]


def _rectified(task: Task, fit: Fit) -> Problem | None:
    """Again, once a rough answer has laid one image over the other."""
    layers = overlay(task.template, task.scene, fit.matrix, fit.template_points.mean(axis=0), AREA)
    if layers is None:
        return None
    ours, theirs = layers.template_and_scene
    described = both(
        lambda: patches_of(ours, layers.valid, COUNTS[0], affine()),
        lambda: patches_of(theirs, layers.valid, COUNTS[1], affine()),
    )
    problem, back = _problem(*described, 1.0), np.linalg.inv([layers.from_template, layers.from_scene])
    return problem and replace(problem, to_template=back[0], to_scene=back[1])


def _problem(ours: Patches, theirs: Patches, scale: float) -> Problem | None:
    if min(len(ours.points), len(theirs.points)) < FEWEST:
        return None
    pairs, costs = mutual_patches(ours.upright, theirs.upright, ours.points, theirs.points)
    candidates = Candidates(pairs, costs, np.broadcast_to(scale * np.eye(2), (len(pairs), 2, 2)))
    patch = 4 * CELL / ours.to_working[0, 0]
    return Problem(ours.graph(), theirs.graph(), candidates, independence=INDEPENDENCE, patch=patch)
