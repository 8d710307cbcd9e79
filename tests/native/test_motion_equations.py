"""The normal equations of a rig's motion, against their oracle."""

import numpy as np
import pytest

from imreg.arrays import rigid
from imreg.geometry.cameras import Camera, EquirectangularCamera
from imreg.native.motion_equations import Weighting, motion_equations
from tests.native.oracles import motion_equations as oracle

MATRIX = np.array([[300.0, 0, 320], [0, 310, 240], [0, 0, 1]])
WEIGHTING = Weighting(0.01, 0.007, 4.0, 36.0, 0.1)


def problem(rng, camera, count):
    motion, rays = rigid(rng.normal(0, 0.1, 3), rng.normal(0, 0.2, 3)), camera.rays(rng.uniform(100, 400, (count, 2)))
    inverse_depths = rng.uniform(0.05, 0.5, (count, 1)) + rng.normal(0, 0.02, (count, 2))
    inverse_depths[1::3, 1] = np.nan
    ends = camera.pixels(rays @ motion[:3, :3].T + inverse_depths[:, :1] * motion[:3, 3])
    ends += rng.normal(0, 0.3, ends.shape)
    ends[2::5] += 30
    roots = rng.normal(0, 0.2, (count, 2, 2))
    return motion, rays, inverse_depths, camera.local_projections(ends), roots @ roots.swapaxes(1, 2) + 0.01 * np.eye(2)


@pytest.mark.parametrize("kind", [Camera, EquirectangularCamera])
@pytest.mark.parametrize("count", [1, 2, 61])
def test_it_agrees_with_the_oracle(rng, kind, count):
    given = problem(rng, kind(MATRIX), count)
    for ours, theirs in zip(
        motion_equations(*given, WEIGHTING), oracle.motion_equations(*given, WEIGHTING), strict=True
    ):
        assert np.allclose(ours, theirs, rtol=1e-4, atol=1e-6 * np.abs(theirs).max())


def test_points_behind_the_camera_or_without_a_place_are_outliers(rng):
    motion, rays, *others = problem(rng, Camera(MATRIX), 30)
    rays[0], rays[1] = -rays[0], np.nan
    found = motion_equations(motion, rays, *others, WEIGHTING)
    assert not found.inliers[:2].any() and found.inliers.sum() > 15 and np.isfinite(found.normal).all()
    assert not motion_equations(motion * np.nan, rays, *others, WEIGHTING).inliers.any()
