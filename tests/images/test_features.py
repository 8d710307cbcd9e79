import cv2
import numpy as np
import pytest
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from imreg.arrays import project
from imreg.images.correlation import correlate
from imreg.images.reading import read_picture
from imreg.images.regions import content, valid_region
from imreg.images.resample import resized, warped
from imreg.keypoints.candidates import _nearest_in_blocks, distance
from imreg.keypoints.dots import dottedness
from imreg.keypoints.drawing import is_line_drawing
from imreg.keypoints.sift import describe
from imreg.threads import product
from pipelines.data.scenes import PHOTOGRAPHS, photograph, pose


def blobs(centres, shape, sigma=4.0):
    image = np.zeros(shape, np.float32)
    rows, columns = np.mgrid[: shape[0], : shape[1]]
    for x, y in centres:
        image += np.exp(-((columns - x) ** 2 + (rows - y) ** 2) / (2 * sigma**2))
    return image


def centroid(image):
    moments = cv2.moments(image)
    return np.array([moments["m10"], moments["m01"]]) / moments["m00"]


@pytest.mark.parametrize("scale", [1, 0.61])
def test_keypoints_lie_on_the_true_centres(scale):
    centres = np.array([[40.3, 50.0], [120.0, 61.6], [83.5, 130.2]])
    graph = describe(read_picture(blobs(centres, (180, 170))), scale, 100).graph
    assert cKDTree(graph.positions).query(centres)[0].max() < 0.2
    assert len(np.unique(graph.positions, axis=0)) == len(graph)


def test_tiles_find_each_blob_once_even_on_a_seam():
    centres = np.array([[100, 200], [800.2, 500], [799, 900.4], [1500, 30]])
    found = describe(read_picture(blobs(centres, (1000, 1600))), 1.0, 1000).graph.positions
    assert [len(near) for near in cKDTree(found).query_ball_point(centres, 1)] == [1] * 4


@pytest.mark.parametrize("scale", [0.23, 0.8, 1.7])
def test_resampling_maps_points_exactly(scale):
    image = blobs([(71.3, 48.8)], (101, 157), sigma=9)
    small, matrix = resized(image, scale)
    assert centroid(small) == pytest.approx(project(matrix, np.array([[71.3, 48.8]]))[0], abs=0.03)
    matrix = pose(image, (150, 150), 33, scale) @ np.diag([1, 0.4, 1])
    assert centroid(warped(image, matrix, (300, 300))) == pytest.approx(
        project(matrix, np.array([[71.3, 48.8]]))[0], abs=0.1
    )


@pytest.mark.parametrize("shape", [(3, 5, 7), (517, 128, 333), (2000, 4, 190), (1, 128, 9000)])
def test_the_tiled_product_is_the_product(rng, shape):
    left, right = rng.normal(size=shape[:2]), rng.normal(size=shape[:0:-1]).T
    assert np.allclose(product(left, right), left @ right)


@pytest.mark.parametrize("counts", [(300, 300), (5, 40), (1300, 2203), (3100, 4001)])
def test_nearest_descriptors_are_the_brute_force_ones(rng, counts):
    ours, theirs = (v / np.linalg.norm(v, axis=1, keepdims=True) for v in (rng.random((n, 32), "f4") for n in counts))
    table = cdist(ours, theirs)
    for (indices, similarities), truth in zip(_nearest_in_blocks(ours, theirs, True), (table, table.T), strict=True):
        assert np.allclose(distance(similarities), np.sort(truth)[:, :8], atol=1e-4)
        assert np.allclose(distance(similarities), np.take_along_axis(truth, indices, 1), atol=1e-4)


def test_masked_correlation_is_opencvs(rng):
    image, patch = rng.random((50, 60), np.float32), rng.random((9, 12), np.float32)
    for weight in np.ones_like(patch), (rng.random(patch.shape) > 0.3).astype(np.float32):
        expected = cv2.matchTemplate(image, patch, cv2.TM_CCOEFF_NORMED, mask=weight)
        assert correlate(image, patch, weight) == pytest.approx(expected, abs=1e-3)


def test_the_valid_region_has_the_masks_holes():
    mask = np.ones((512, 512), bool)
    mask[100:300, 200:400] = False
    assert valid_region(read_picture(photograph("camera"), mask=mask)).area == pytest.approx(mask.sum(), rel=0.01)


def test_a_vignette_is_not_content():
    disc = cv2.circle(np.zeros((512, 512), np.uint8), (256, 256), 240, 255, -1)
    inside = content(read_picture(photograph("gravel") & disc))
    assert not (inside & ~disc).any()
    assert inside.mean() > 0.9 * disc.mean()


@pytest.mark.parametrize("name", PHOTOGRAPHS)
def test_a_photograph_is_neither_dots_nor_a_drawing(name):
    assert dottedness(read_picture(photograph(name))) < 0.75
    assert not is_line_drawing(read_picture(photograph(name)))
