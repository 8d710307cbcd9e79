"""The Gauss-Newton alignment, against its oracle and against known warps."""

import numpy as np
import pytest
from scipy import ndimage

from imreg.arrays import affine, as_linear, project
from imreg.geometry.gauss_newton import increments, steepest_descent, to_unit_square, unit_coordinates
from imreg.native.alignment import LinearisedTemplate, Schedule
from tests.native.oracles import alignment as oracle

SCHEDULE = Schedule((0.0, 0.2, 0.3, 0.3), damping=1e-3, noise=0.25)
SQUARE = np.array([[-1.0, -1], [1, -1], [1, 1], [-1, 1]])


def copy_in_a_scene(rng, shape, spacing, parameters):
    """A smooth scene; the steepest-descent images of a turned part of it, darker and offset; and that part's pose."""
    side = int(2 * spacing * max(shape)) + 9
    smooth = ndimage.gaussian_filter(rng.normal(size=(side, side + 7)), 1.6 * spacing)
    scene = np.rint(128 + 35 * smooth / smooth.std()).clip(0, 255).astype(np.uint8)
    linear = as_linear(spacing * max(shape) / 2 * np.exp(1j * rng.uniform(0, 6)))
    pose = affine(linear, side / 2 + rng.uniform(-1, 1, 2))
    points = project(pose @ to_unit_square(shape[::-1]), np.indices(shape)[::-1].reshape(2, -1).T)
    template = ndimage.map_coordinates(scene / 300, points.T[::-1]).reshape(shape) + 0.1
    down, across = np.gradient(template)
    images = np.array([*steepest_descent(across, down, *unit_coordinates(shape[::-1]), parameters), template])
    return scene, images, pose


def disturbed(rng, pose, shape, parameters, count):
    return pose @ increments(rng.uniform(-0.8, 0.8, (count, parameters)) / max(shape))


@pytest.mark.parametrize(
    ("shape", "spacing", "parameters", "blocks", "is_band_passed"),
    [
        ((3, 19), 1.0, 2, 1, False),
        ((16, 17), 0.8, 6, 1, False),
        ((21, 9), 2.1, 3, 2, False),
        ((9, 31), 1.2, 4, 8, True),
        ((33, 26), 1.9, 8, 8, True),
        ((17, 23), 3.3, 6, 3, True),
    ],
)
def test_it_agrees_with_the_oracle(rng, shape, spacing, parameters, blocks, is_band_passed):
    scene, images, pose = copy_in_a_scene(rng, shape, spacing, parameters)
    template = images, rng.random(shape) > 0.1, blocks, is_band_passed
    starts = disturbed(rng, pose, shape, parameters, 3)
    starts[2, :2, 2] = len(scene) - 3  # a wrong place, partly outside
    is_shown = rng.random((3, blocks**2)) > 0.2
    is_shown[:, 0] = True
    found = LinearisedTemplate(*template).aligned(scene, starts, SCHEDULE, is_shown)
    for row, start in enumerate(starts):
        expected = oracle.aligned(*template, scene, start, SCHEDULE, is_shown[row])
        for values, truth in zip(found, expected, strict=True):
            assert np.allclose(values[row], truth, atol=2e-3 * np.abs(truth).max())
        assert np.allclose(project(found.poses[row], SQUARE), project(expected[0], SQUARE), atol=0.01)


@pytest.mark.parametrize("spacing", [1.0, 2.0, 3.0])
def test_it_finds_a_known_pose_though_a_corner_is_hidden(rng, spacing):
    scene, images, pose = copy_in_a_scene(rng, (48, 48), spacing, 8)
    x, y = project(pose, 0.6 * SQUARE[:1])[0].astype(int)
    reach = int(6 * spacing)
    scene[y - reach : y + reach, x - reach : x + reach] = 255
    template = LinearisedTemplate(images, np.ones((48, 48), bool), 8, is_band_passed=True)
    found = template.aligned(scene, disturbed(rng, pose, (48, 48), 8, 5), Schedule((0.0,) * 10, 1e-3))
    assert np.abs(project(found.poses, SQUARE) - project(pose, SQUARE)).mean(axis=(1, 2)).max() < 0.05 * spacing
    assert (found.weights[:, 9] < 0.1).all() and (found.correlations > 0.98).all()


@pytest.mark.parametrize("is_band_passed", [False, True])
@pytest.mark.parametrize("scene_shape", [(1, 1), (1, 9), (2, 2), (40, 5), (50, 60)])
@pytest.mark.parametrize("shape", [(1, 1), (1, 6), (7, 10)])
def test_senseless_starts_and_tiny_images_stay_in_bounds(rng, shape, scene_shape, is_band_passed):
    template = LinearisedTemplate(rng.normal(size=(9, *shape)), np.ones(shape, bool), 8, is_band_passed)
    starts = rng.normal(size=(12, 3, 3)) * 10.0 ** rng.integers(-3, 4, (12, 3, 3))
    starts[:5] = np.reshape([0, np.nan, np.inf, 1e300, -1e30], (5, 1, 1))
    starts[5] = affine(1e12, -1e13)
    found = template.aligned(rng.integers(0, 256, scene_shape, np.uint8), starts, Schedule((-1.0,) * 3, 1e-3))
    assert (np.abs(found.correlations) < 1.001).all()
    assert template.aligned(np.zeros(scene_shape, np.uint8), starts[:0], SCHEDULE).poses.shape == (0, 3, 3)


def test_a_blank_scene_or_an_empty_mask_does_not_correlate(rng):
    scene, images, pose = copy_in_a_scene(rng, (16, 16), 1.0, 6)
    for image, mask in (np.full_like(scene, 90), np.ones((16, 16), bool)), (scene, np.zeros((16, 16), bool)):
        found = LinearisedTemplate(images, mask, 4, is_band_passed=True).aligned(image, pose[None], SCHEDULE)
        assert abs(found.correlations[0]) < 1e-3 and np.allclose(found.poses[0], pose, atol=0.01)
