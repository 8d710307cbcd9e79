"""The votes for a template's poses, against their definition and their oracle."""

import numpy as np
import pytest

from imreg.native.best_poses import best_poses
from tests.native.oracles import best_poses as oracle


def random_problem(rng, shape, poses, count=48):
    angles = rng.integers(0, 256, shape, np.uint8)
    strengths = rng.integers(0, 6, shape, np.uint8)
    return angles, strengths, rng.integers([-9, -4, 0], [10, 5, 16], (poses, count, 3))


def test_a_pose_scores_the_votes_of_its_points(rng):
    angles, strengths, points = random_problem(rng, (12, 15), 3)
    totals = np.zeros((3, 12, 15), int)
    for pose, y, x in np.ndindex(totals.shape):
        for across, down, direction in points[pose].tolist():
            if 0 <= y + down < 12 and 0 <= x + across < 15:
                apart = abs((int(angles[y + down, x + across]) - 16 * direction + 128) % 256 - 128)
                totals[pose, y, x] += min(max(55 - apart, 0) // 8, strengths[y + down, x + across])
    assert np.array_equal(best_poses(angles, strengths, points), (totals.max(axis=0), totals.argmax(axis=0)))


@pytest.mark.parametrize("shape", [(1, 1), (5, 7), (33, 65), (70, 200)])
@pytest.mark.parametrize(("poses", "count"), [(1, 1), (256, 51)])
def test_it_agrees_with_the_oracle(rng, shape, poses, count):
    problem = random_problem(rng, shape, poses, count)
    assert np.array_equal(best_poses(*problem), oracle.best_poses(*problem))


def test_a_direction_beyond_the_last_is_refused(rng):
    angles, strengths, points = random_problem(rng, (5, 7), 2)
    points[1, 3, 2] = 16
    with pytest.raises(ValueError, match="direction"):
        best_poses(angles, strengths, points)
