"""Whether a match is only one plane of a scene with depth."""

import numpy as np

from imreg._arrays import jacobians, lengths, project
from imreg.geometry._degenerate import unless_degenerate
from imreg.geometry._epipolar import with_parallax
from imreg.geometry._pose import Correspondences
from imreg.graphs._graph import points_of
from imreg.registration._finds import Find

PARALLAX = (
    "the scene has depth, and only one plane of it was aligned; imreg match-stereo or match_stereo matches all of it"
)
MOST_SHARE = 0.65  # of the overlap; if more agrees, the plane is the scene
DISTINCT = 0.75  # the cost below which a pair of keypoints is probably right
LEAST_PAIRS, LEAST_SHARE = 8, 0.08  # off the plane, and as a share of those on it
MOST_RELIEF = 0.2  # of the overlap's diagonal; what lies further off is another copy


@unless_degenerate
def has_parallax(find: Find) -> bool:
    """Whether many good pairs miss the plane, by differing amounts, and all towards one epipole."""
    problem, verdict, candidates = find.problem, find.verdict, find.problem.candidates
    if (
        candidates is None
        or candidates.maps is None
        or problem.independence < 1
        or verdict.measurement.share > MOST_SHARE
    ):
        return False
    matrix = np.linalg.inv(problem.to_scene) @ verdict.fit.matrix @ problem.to_template
    rows = np.flatnonzero(candidates.costs < DISTINCT)
    pairs = Correspondences(
        *(points_of(graph)[candidates.pairs[rows, side]] for side, graph in enumerate((problem.query, problem.target)))
    )
    linear, noise = jacobians(matrix, pairs.first), problem.target.noise or 1.0
    pairs = pairs.take(
        np.square(candidates.maps[rows] - linear).sum(axis=(1, 2)) < 0.25 * np.square(linear).sum(axis=(1, 2))
    )
    misses = lengths(project(matrix, pairs.first) - pairs.second)
    is_on = misses < 1.8 * noise
    if not is_on.any():
        return False
    is_off = ~is_on & (misses < MOST_RELIEF * lengths(np.ptp(pairs.second, axis=0)))
    least = max(LEAST_PAIRS, LEAST_SHARE * is_on.sum(), 0.5 * is_off.sum())
    if is_off.sum() < least:
        return False
    fundamental = with_parallax(matrix, pairs.take(is_off), 0.7 * noise, verdict.task.seed)
    agree = is_off & (fundamental is not None and pairs.distances(fundamental) < 0.7 * noise)
    return bool(agree.sum() >= least and misses[agree].std() > 0.15 * misses[agree].mean())
