"""Two photographs of one place by day and by night, in summer and in winter: many edge patches, at many scales.

Cameras are mostly held level, so no turn is tried, and the saving goes into finer and more patches.
"""

from dataclasses import replace

import numpy as np

from imreg.arrays import affine
from imreg.geometry.transforms import Fit
from imreg.graphs.graph import Candidates
from imreg.images.pair import Pair
from imreg.keypoints.candidates import mutual_patches
from imreg.keypoints.edge_patches import CELL, Patches, patches_of
from imreg.propose.edges import INDEPENDENCE, patches_of_both
from imreg.propose.source import Cost, Problem, Source
from imreg.refine.warped import warped_pair
from imreg.threads import both, each

SCALES = np.exp(np.arange(-4, 5) / 4)
AREA = 200_000  # pixels
COUNTS = 1500, 4000  # patches of the template and of the scene
FEWEST = 30


def _problems(pair: Pair) -> list[Problem]:
    def at(scale: float) -> Problem | None:
        return _problem(*patches_of_both(pair.template, pair.scene, scale, AREA, COUNTS), scale)

    return [problem for problem in each(at, SCALES.tolist(), 2) if problem is not None]


def _rectified(pair: Pair, fit: Fit) -> Problem | None:
    """A second problem, between the two images once a rough answer has warped one onto the other."""
    if (laid := warped_pair(pair, fit, AREA)) is None:
        return None
    described = both(
        lambda: patches_of(laid.template, laid.valid, COUNTS[0], affine()),
        lambda: patches_of(laid.scene, laid.valid, COUNTS[1], affine()),
    )
    problem = _problem(*described, 1.0)
    back = np.linalg.inv(laid.to_grid)
    return problem and replace(problem, to_template=back, to_scene=fit.matrix @ back)


def _problem(ours: Patches, theirs: Patches, scale: float) -> Problem | None:
    if min(len(ours.points), len(theirs.points)) < FEWEST:
        return None
    pairs, costs = mutual_patches(ours.upright, theirs.upright, ours.points, theirs.points)
    candidates = Candidates(pairs, costs, np.broadcast_to(scale * np.eye(2), (len(pairs), 2, 2)))
    patch = 4 * CELL / ours.to_working[0, 0]
    return Problem(ours.graph(), theirs.graph(), candidates, independence=INDEPENDENCE, patch=patch)


SOURCE = Source("cross-sensor", Cost.HIGH, _problems, rivals=1, closer_look=_rectified)
