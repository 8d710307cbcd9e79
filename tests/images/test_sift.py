"""imreg's SIFT, against known warps and OpenCV's."""

import cv2
import numpy as np
import pytest
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from imreg.arrays import as_complex, project
from imreg.images.reading import read_picture
from imreg.keypoints.sift import describe, sift
from pipelines.data.scenes import degraded, photograph, pose, render


def ours(image, count):
    keypoints = describe(read_picture(image), 1.0, count).keypoints
    return keypoints.positions, keypoints.descriptors, as_complex(keypoints.frames[..., 0])


def opencvs(image, count):
    found, descriptors = cv2.SIFT_create(count, enable_precise_upscale=True).detectAndCompute(image, None)
    frames = np.array([k.size / 2 * np.exp(1j * np.radians(k.angle)) for k in found])
    return np.array([k.pt for k in found]), np.sqrt(descriptors / descriptors.sum(axis=1, keepdims=True)), frames


def right_pairs(first, second, matrix):
    partners = cdist(first[1], second[1]).argmin(axis=1)
    rows = np.flatnonzero(np.linalg.norm(project(matrix, first[0]) - second[0][partners], axis=1) < 2)
    return rows, partners[rows]


@pytest.mark.parametrize("name", ["astronaut", "camera", "coffee"])
@pytest.mark.parametrize(("degrees", "scale"), [(17, 1.0), (130, 0.6), (-75, 1.4)])
def test_as_many_right_pairs_as_opencv_and_frames_that_follow_the_warp(rng, name, degrees, scale):
    template = photograph(name)[60:340, 120:400]
    matrix = pose(template, (200, 200), degrees, scale)
    scene = degraded(render(template, matrix, (400, 400)), "noise 4", rng)
    first, second = ours(template, 300), ours(scene, 300)
    rows, partners = right_pairs(first, second, matrix)
    assert len(rows) > 0.9 * len(right_pairs(opencvs(template, 300), opencvs(scene, 300), matrix)[0])
    misses = np.log(second[2][partners] / first[2][rows] / complex(*matrix[:2, 0]))
    assert np.median(np.abs(misses.real)) < 0.1 and np.median(np.abs(misses.imag)) < np.radians(4)


def test_the_strong_keypoints_are_opencvs_in_place_size_and_angle():
    image = photograph("astronaut")
    (theirs, _, their_frames), (places, _, frames) = opencvs(image, 200), ours(image, 2000)
    near = cKDTree(places).query_ball_point(theirs, 0.3 * np.abs(their_frames))
    misses = [
        np.abs(np.log(frames[rows] / frame)).min(initial=9) for rows, frame in zip(near, their_frames, strict=True)
    ]
    assert np.mean(np.less(misses, 0.3)) > 0.7


def test_descriptors_ignore_gain_and_offset():
    image = photograph("camera")[100:300, 150:350] // 2
    dim, bright = sift(image, None, 100), sift(2 * image + 1, None, 100)
    assert np.allclose(dim.positions, bright.positions, atol=0.01)
    assert np.allclose(dim.descriptors, bright.descriptors, atol=0.01)
    assert np.allclose(np.linalg.norm(dim.descriptors, axis=1), 1, atol=1e-4)


def test_a_limit_keeps_the_strongest():
    image = photograph("gravel")[:300, :300]
    few, many = sift(image, None, 100), sift(image, None, 700)
    assert (len(few.positions), len(many.positions)) == (100, 700)
    assert np.mean(cKDTree(many.positions[:110]).query(few.positions)[0] < 1e-3) > 0.95


def test_no_keypoint_lies_on_an_invalid_pixel():
    valid = np.full((300, 300), 255, np.uint8)
    valid[100:200, 50:250] = 0
    image = photograph("gravel")[:300, :300]
    for mask, is_clear in (valid, True), (None, False):
        columns, rows = np.rint(sift(image, mask, 1000).positions).astype(int).T
        assert len(rows) > 300 and valid[rows, columns].all() == is_clear


@pytest.mark.parametrize("shape", [(1, 1), (9, 400), (10, 10), (11, 700), (700, 25), (26, 26)])
def test_slivers_give_finite_keypoints_inside_the_image(rng, shape):
    found = sift(rng.integers(0, 256, shape, np.uint8), None, 500)
    assert all(np.isfinite(field).all() for field in found) and found.descriptors.shape[1] == 128
    assert ((found.positions >= 0) & (found.positions < shape[::-1])).all()


def test_a_blank_and_a_straight_edge_have_none():
    image = np.zeros((120, 120), np.uint8)
    assert not len(sift(image, None, 100).positions)
    image[:, 60:] = 200
    assert not len(sift(image, None, 100).positions)
