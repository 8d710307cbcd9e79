"""Putative matches, against known transforms and OpenCV."""

import cv2
import numpy as np
import pytest

import imreg
from pipelines.data.pairs import mapped, mean_error
from pipelines.studies.putative import putative

TRUTHS = {
    "translation": np.array([[1, 0, 31.5], [0, 1, -8], [0, 0, 1]]),
    "rigid": np.array([[0.6, -0.8, 400], [0.8, 0.6, 30], [0, 0, 1]]),
    "similarity": np.array([[1.2, -0.5, 200], [0.5, 1.2, 30], [0, 0, 1]]),
    "affine": np.array([[1.2, 0.4, 20], [-0.1, 0.5, 130], [0, 0, 1]]),
    "homography": np.array([[0.8, 0.3, 20], [-0.25, 0.85, 110], [4e-4, 2e-4, 1]]),
}
TRUTH = TRUTHS["homography"]
SPREAD = np.array([[10.0, 20], [600, 40], [580, 470], [30, 450], [200, 140], [390, 330], [120, 300], [450, 150]])


def error(result, points, truth=TRUTH):
    return mean_error(result.matrix, points, mapped(truth, points))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("right", [100, 400, 1600])
def test_the_right_ones_among_two_thousand(seed, right):
    source, image, truth, wanted = putative(np.random.default_rng([7, seed]), 1.0, right)
    result = imreg.fit_matches(source, image)
    assert error(result, source[wanted], truth) < 0.5 and result.warnings == ()
    mask = result.inlier_mask
    assert mask.dtype == bool and mask[wanted].mean() > 0.97 and mask.sum() <= right + 2
    assert np.array_equal(result.template_points, source[mask]) and np.array_equal(result.scene_points, image[mask])
    assert result.score == mask.mean() and np.array_equal(result.indices[:, 1], np.flatnonzero(mask))


@pytest.mark.parametrize("count", [5, 6, 8, 12, 30, 300])
def test_unrelated_points_are_not_found(rng, count):
    result = imreg.fit_matches(*rng.uniform(0, 600, (2, count, 2)))
    assert not result and result.inlier_mask.tolist() == [False] * count


def test_wrong_matches_that_crowd_or_share_a_keypoint_neither_match_nor_mislead(rng):
    source, image = rng.uniform(0, 600, (2, 400, 2))
    image[:120] = 300, 200
    image[120:300] = rng.normal(100, 8, (180, 2))
    assert not imreg.fit_matches(source, image)
    image[-30:] = mapped(TRUTH, source[-30:])
    assert error(imreg.fit_matches(source, image), source[-30:]) < 0.1


@pytest.mark.parametrize("model", TRUTHS)
def test_each_model_among_wrong_pairs(rng, model):
    source, image = rng.uniform(0, 600, (2, 200, 2))
    image[:40] = mapped(TRUTHS[model], source[:40]) + rng.normal(0, 0.5, (40, 2))
    result = imreg.fit_matches(source, image, model=model)
    assert error(result, source, TRUTHS[model]) < 0.5 and result.inlier_mask[:40].all() and not result.warnings
    assert np.allclose(result.transform(source), result.map_points(source))


@pytest.mark.parametrize(("model", "count"), list(zip(TRUTHS, [1, 2, 2, 3, 4], strict=True)))
def test_minimal_input_is_fitted_with_a_warning_and_less_is_not(model, count):
    image = mapped(TRUTHS[model], SPREAD)
    result = imreg.fit_matches(SPREAD[:count], image[:count], model)
    assert np.allclose(result.matrix, TRUTHS[model], atol=1e-6) and result.inlier_mask.all()
    assert "nothing checks" in result.warnings[0] and result.uncertainty > 1
    assert "needs at least" in imreg.fit_matches(SPREAD[: count - 1], image[: count - 1], model).reason


def test_four_pairs_give_what_opencv_gives_also_under_a_steep_view():
    road, above = (
        np.float32([[590, 400], [690, 400], [1270, 700], [10, 700]]),
        np.float32([[0, 0], [300, 0], [300, 900], [0, 900]]),
    )
    assert np.allclose(imreg.fit_matches(road, above).matrix, cv2.getPerspectiveTransform(road, above), atol=1e-6)


@pytest.mark.parametrize("count", [5, 6, 8])
def test_a_few_exact_pairs_check_each_other(count):
    result = imreg.fit_matches(SPREAD[:count], mapped(TRUTH, SPREAD[:count]))
    assert np.allclose(result.matrix, TRUTH, atol=1e-6) and result.inlier_mask.all() and not result.warnings


def test_one_slip_among_a_few_clicked_pairs(rng):
    image = mapped(TRUTH, SPREAD) + rng.normal(0, 2, (8, 2))
    image[5] += 60
    result = imreg.fit_matches(SPREAD, image)
    assert result.inlier_mask.tolist() == [True] * 5 + [False, True, True] and error(result, SPREAD) < 4
    assert "few pairs check" in imreg.fit_matches(SPREAD[:5], image[:5]).warnings[0]


@pytest.mark.parametrize(("noise", "near_miss"), [(0.2, False), (3.0, True)])
def test_the_gate_follows_the_noise(rng, noise, near_miss):
    source = rng.uniform(0, 1200, (300, 2))
    image = mapped(TRUTHS["similarity"], source)
    image += np.vstack([[6, 0], rng.normal(0, noise, (299, 2))])
    mask = imreg.fit_matches(source, image).inlier_mask
    assert mask[0] == near_miss and mask[1:].mean() > 0.98


@pytest.mark.parametrize(
    "unit", [[1e-6, 1e-6], [0.5, -0.5], [1e4, 1e4]], ids=["degrees", "a map with north up", "large"]
)
def test_any_unit_and_origin(rng, unit):
    source, image, truth, wanted = putative(rng, 1.0, 300)
    origin = np.abs(unit) * [1e6, 1e7]
    result = imreg.fit_matches(source, image * unit + origin)
    assert np.abs((result.map_points(source[wanted]) - origin) / unit - mapped(truth, source[wanted])).mean() < 0.3
    assert result.mirrored == (unit[1] < 0) and result.inlier_mask[wanted].mean() > 0.97


def test_opencvs_own_arrays_from_a_real_pair(sample):
    sift = cv2.SIFT_create()
    (ours, first), (theirs, second) = (
        sift.detectAndCompute(cv2.imread(p), None) for p in (sample.template, sample.scene)
    )
    matches = cv2.BFMatcher().match(first, second)  # with no ratio test
    source = np.float32([ours[match.queryIdx].pt for match in matches]).reshape(-1, 1, 2)
    image = np.float32([theirs[match.trainIdx].pt for match in matches]).reshape(-1, 1, 2)
    result = imreg.fit_matches(source, image)
    assert error(result, source[:, 0].astype(float), sample.matrix) < 0.5
    assert np.mean(result.inlier_mask == cv2.findHomography(source, image, cv2.USAC_MAGSAC, 3.0)[1].ravel()) > 0.98


def test_many_pairs_and_wild_ones(rng):
    source, image = rng.uniform(0, 1000, (2, 50_000, 2))
    image[::3] = mapped(TRUTH, source[::3])
    image[1::99] = -1e9
    assert imreg.fit_matches(source, image).inlier_mask[::3].all()


@pytest.mark.parametrize(("second", "is_ambiguous"), [(50, True), (25, False)])
def test_two_planes_are_ambiguous_if_they_are_about_as_large(rng, second, is_ambiguous):
    source = rng.uniform(0, 600, (52 + second, 2))
    result = imreg.fit_matches(source, np.vstack([mapped(TRUTH, source[:52]), mapped(TRUTHS["rigid"], source[52:])]))
    assert result.ambiguous == is_ambiguous and error(result, source) < 0.01


def test_too_simple_a_model_gets_advice(rng):
    source = rng.uniform(0, 600, (100, 2))
    result = imreg.fit_matches(source, source * [1.0, 1.02], "similarity")
    assert "the affine model fits clearly better" in result.warnings[0]


def test_a_bend(rng):
    source, image = rng.uniform(0, 600, (2, 500, 2))
    image[:400] = source[:400] + 12 * np.sin(source[:400, ::-1] / 120)
    result = imreg.fit_matches(source, image, "deformable")
    assert np.abs(result.map_points(source[:400]) - image[:400]).mean() < 0.5
    assert result.inlier_mask[:400].mean() > 0.95 and result.inlier_mask[400:].sum() <= 1


@pytest.mark.parametrize(
    "image",
    [np.ones((4, 2)), np.outer([1, 2, 4, 7], [10, 20]), SPREAD[[0, 1, 3, 2]]],
    ids=["one point", "a line", "a bow tie"],
)
def test_degenerate_pairs_are_not_found(image):
    assert "coincide, lie on a line, or are not in the same order" in imreg.fit_matches(SPREAD[:4], image).reason


def test_bad_input():
    with pytest.raises(imreg.InputError, match="8 template points and 7 scene points"):
        imreg.fit_matches(SPREAD, SPREAD[1:])
    with pytest.raises(imreg.InputError, match="scene_points: point 3 is not a finite"):
        imreg.fit_matches(SPREAD, np.where(SPREAD == 450, np.nan, SPREAD))
    with pytest.raises(imreg.ImregError, match="only a result of fit_matches"):
        _ = imreg.match_points(SPREAD, SPREAD).inlier_mask
    assert imreg.fit_matches([], []).inlier_mask.shape == (0,)


def test_match_points_points_to_it_only_if_the_rows_correspond(rng):
    source = rng.uniform(0, 600, (60, 2))
    image = mapped(TRUTH @ np.diag([1, 3, 1]), source)
    assert "60 of the rows correspond as they stand, and imreg.fit_matches" in imreg.match_points(source, image).reason
    assert "fit_matches" not in imreg.match_points(source, rng.permutation(image)).reason
