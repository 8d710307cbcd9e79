"""The compiled loops against their twins in NumPy, and the twin of the locator's against its definition."""

import shutil

import numpy as np
import pytest

import imreg
from imreg.native import kernels

needs_compiler = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
SHAPES = [(1, 1), (5, 7), (33, 65), (70, 200)]


def by_both(monkeypatch, function, *arguments):
    assert kernels.library() is not None, "a compiler is here, so installing should have built the library"
    compiled = function(*arguments)
    monkeypatch.setattr(kernels, "library", lambda: None)
    return compiled, function(*arguments)


def poses(rng, shape, count):
    images = rng.integers(0, 256, shape, np.uint8), rng.integers(0, 6, shape, np.uint8)
    return *images, np.dstack(
        [rng.integers(-9, 10, (count, 48)), rng.integers(-4, 5, (count, 48)), rng.integers(16, size=(count, 48))]
    )


def test_a_pose_scores_the_votes_of_its_points(rng):
    angles, strengths, points = poses(rng, (12, 15), 3)
    totals = np.zeros((3, 12, 15), int)
    for pose, y, x in np.ndindex(totals.shape):
        for across, down, direction in points[pose].tolist():
            if 0 <= y + down < 12 and 0 <= x + across < 15:
                apart = abs((int(angles[y + down, x + across]) - 16 * direction + 128) % 256 - 128)
                totals[pose, y, x] += min(max(55 - apart, 0) // 8, strengths[y + down, x + across])
    assert np.array_equal(kernels.best_poses(angles, strengths, points), (totals.max(axis=0), totals.argmax(axis=0)))


@needs_compiler
@pytest.mark.parametrize("shape", SHAPES)
def test_best_poses(monkeypatch, rng, shape):
    assert np.array_equal(*by_both(monkeypatch, kernels.best_poses, *poses(rng, shape, 200)))


@needs_compiler
@pytest.mark.parametrize("shape", SHAPES)
def test_normalised_fields(monkeypatch, rng, shape):
    mask = (rng.random(shape) > 0.2).astype(np.float32)
    across, down = rng.normal(0, 20, (2, *shape)).astype(np.float32) * mask
    assert np.allclose(*by_both(monkeypatch, kernels.normalised_fields, across, down, mask, 9.0), atol=1e-5)


@needs_compiler
@pytest.mark.parametrize("reach", [0, 3])
def test_window_products(monkeypatch, rng, reach):
    ours, theirs = (rng.normal(size=(*shape, 3)).astype(np.float32) for shape in ((20, 40), (29, 51)))
    assert np.allclose(*by_both(monkeypatch, kernels.window_products, ours, theirs, 10, reach), atol=1e-3)


@needs_compiler
def test_a_search_gives_the_same_answer_without_the_library(monkeypatch, sample):
    files = sample.folder / "button.png", sample.folder / "dialog.png"
    (compiled,), (twin,) = by_both(monkeypatch, imreg.match_all, *files)
    assert np.allclose(compiled.corners, twin.corners, atol=1e-3)
