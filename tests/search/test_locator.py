"""Parts at any pose, `timeout`, the second core, and what a prepared image keeps."""

import itertools

import cv2
import numpy as np
import pytest

import imreg
from imreg.arrays import corners_of, project
from imreg.images.pair import Pair
from imreg.images.reading import read_picture
from imreg.keypoints import sift
from imreg.refine.batch import aligned
from imreg.search import ahead, run
from pipelines.data.scenes import degraded, paste, photograph, pose

PART = photograph("astronaut")[60:156, 170:280]
CENTRES = [(100 + 170 * column, 100 + 170 * row) for row in range(2) for column in range(3)]


def scattered(rng, part=PART, scales=(1, 1), tilt=0.0):
    scene = cv2.resize(photograph("coffee"), (560, 400))
    matrices = [pose(part, at, rng.uniform(0, 360), rng.uniform(*scales), (tilt, 0)) for at in CENTRES]
    for matrix in matrices:
        paste(scene, part, matrix)
    return degraded(scene, "noise 2", rng), matrices


def errors(copies, matrices):
    truths = project(np.array(matrices), corners_of(PART.shape))
    return np.array([min(np.abs(copy.corners - truth).mean() for truth in truths) for copy in copies])


@pytest.mark.parametrize(("model", "scales"), [("rigid", (1, 1)), ("homography", (0.6, 1.1))])
def test_turned_copies_lie_within_a_tenth_of_a_pixel(rng, model, scales):
    scene, matrices = scattered(rng, scales=scales)
    copies = imreg.match_all(PART, scene, model=model)
    assert len(copies) == 6 and errors(copies, matrices).max() < 0.1
    assert {copy.attempt for copy in copies} == {"correlation"}


def test_a_mask_a_mirror_and_limits_are_honoured(rng):
    scene, matrices = scattered(rng)
    spoilt, mask = PART.copy(), np.ones(PART.shape, bool)
    spoilt[:, :40], mask[:, :40] = photograph("grass")[:96, :40], False
    assert (errors(imreg.match_all(spoilt, scene, template_mask=mask, model="rigid"), matrices) < 0.2).sum() == 6
    assert [copy.mirrored for copy in imreg.match_all(PART[:, ::-1], scene, mirror=True, model="rigid")] == [True] * 6
    within = sum(matrix[1, 0] > 0 for matrix in matrices)
    assert 0 < within == len(imreg.match_all(PART, scene, angles=(0, 180), model="rigid")) < 6


def test_a_nearly_symmetric_part_is_the_right_way_up(rng):
    part = np.minimum(PART, PART[::-1, ::-1])
    part[20:30, 20:30] = 255
    scene, matrices = scattered(rng, part)
    assert (errors(imreg.match_all(part, scene, model="rigid"), matrices) < 0.2).sum() == 6


def parameters_of(matrix):
    """Those of the simplest model, from rigid up, whose form the matrix has exactly."""
    (a, b, _), (c, d, _), (g, h, _) = matrix / matrix[2, 2]
    if np.hypot(g, h) > 1e-12:
        return 8
    if np.hypot(a - d, b + c) > 1e-9:
        return 6
    return 3 if abs(np.hypot(a, c) - 1) < 1e-9 else 4


@pytest.mark.parametrize(("scales", "tilt", "parameters"), [((1, 1), 0, 3), ((1.1, 1.1), 0, 4), ((1, 1), 0.15, 8)])
def test_a_batch_takes_the_simplest_model_that_fits(rng, scales, tilt, parameters):
    scene, matrices = scattered(rng, scales=scales, tilt=tilt)
    starts = np.array(matrices) @ [[1.01, 0, 1], [0, 1, -1.5], [0, 0, 1]]
    for result, matrix in zip(aligned(Pair(*map(read_picture, (PART, scene))), starts), matrices, strict=True):
        found = result.refined.fit.matrix
        assert np.abs(project(found, corners_of(PART.shape)) - project(matrix, corners_of(PART.shape))).max() < 0.3
        assert parameters_of(found) == parameters


@pytest.fixture
def ticking(monkeypatch):
    """A clock on which each look takes a second."""
    monkeypatch.setattr(ahead, "core_count", lambda: 1)
    monkeypatch.setattr(run.time, "monotonic", itertools.count().__next__)


def test_a_search_that_runs_out_of_time_says_so(rng, ticking):
    scene, counts = scattered(rng)[0], []
    miss = imreg.match(PART, scene, timeout=1)
    assert not miss and miss.reason.startswith("time ran out after 1 s") and miss.warnings
    with pytest.warns(UserWarning, match="time ran out"):
        assert imreg.match_all(PART, scene, timeout=1) == []
        for timeout in itertools.count(20, 3):
            counts.append(len(copies := imreg.match_all(PART, scene, model="rigid", timeout=timeout)))
            if len(copies) == 6:
                break
            assert all("time ran out" in copy.warnings[-1] for copy in copies)
    assert 0 < counts[-2] < 6 and not imreg.match(PART, scene, timeout=1e6).warnings[1:]


@pytest.mark.parametrize("timeout", [0, -1, "1", float("nan")])
def test_a_timeout_is_a_positive_number(timeout):
    with pytest.raises(imreg.InputError, match="timeout"):
        imreg.match(PART, PART, timeout=timeout)


def test_a_miss_is_the_same_on_one_core_as_on_two(monkeypatch):
    reasons = []
    for cores in 1, 2:
        monkeypatch.setattr(ahead, "core_count", lambda cores=cores: cores)
        result = imreg.match(photograph("astronaut")[:200, :240], photograph("coffee")[:260, :300])
        reasons.append((result.reason, result.score))
    assert reasons[0] == reasons[1] and "oblique" in reasons[0][0]


def test_a_prepared_template_keeps_its_keypoints_through_misses(monkeypatch):
    template, described, real = imreg.prepare(photograph("astronaut")[:200, :200]), [], sift.valid_region
    assert imreg.match(template, photograph("astronaut")[:260, :260])
    for side in 230, 250, 270:
        assert not imreg.match(template, photograph("coffee")[:side, :side])
    monkeypatch.setattr(sift, "valid_region", lambda picture: described.append(picture.shape) or real(picture))
    assert imreg.match(template, photograph("astronaut")[:260, :260]) and described == [(260, 260)]
