import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import cv2
import numpy as np
import pytest
import skimage.data
from PIL import Image

import imreg
from pipelines.data.pairs import mapped, matrix_of, mean_error
from pipelines.data.scenes import (
    DEGRADATIONS,
    corners,
    known_warp,
    photograph,
    pose,
    render,
    repeating,
    sky_pair,
    star_field,
    turned,
)


def error(result, template, matrix):
    return mean_error(matrix_of(result), corners(template), mapped(matrix, corners(template)))


def test_the_result_tells_one_story(sample):
    template = np.array(Image.open(sample.template))
    result = imreg.match(Image.open(sample.template), str(sample.scene))
    assert result.found and result and not result.ambiguous and result.reason == ""
    assert error(result, template, sample.matrix) < result.uncertainty < 1
    assert result.corners == pytest.approx(mapped(result.matrix, corners(template)))
    assert result.transform(corners(template)) == pytest.approx(result.corners)
    assert result.outline.area == pytest.approx(cv2.contourArea(result.corners.astype(np.float32)), rel=1e-4)
    residuals = np.linalg.norm(mapped(result.matrix, result.template_points) - result.scene_points, axis=1)
    assert result.rmse == pytest.approx(np.sqrt(np.mean(residuals**2)))
    for points in result.template_points, result.scene_points:
        assert len(np.unique(points, axis=0)) == len(points) > 50
    warped, valid = result.warp()
    assert valid.sum() == pytest.approx(result.outline.area, rel=0.02)
    assert np.abs(warped.astype(int) - Image.open(sample.scene))[valid].mean() < 4
    assert not warped[~valid].any()
    assert result._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize("dtype", [np.uint16, np.int8, np.int32, np.float32, bool])
def test_a_warp_keeps_the_dtype(dtype):
    scene = photograph("camera") > 110 if dtype is bool else (photograph("camera") // 2).astype(dtype)
    warped, valid = imreg.match(scene[60:300, 150:400], scene, model="translation").warp()
    assert warped.dtype == dtype
    assert valid.sum() == 240 * 250
    assert np.abs(warped.astype(float) - scene)[valid].mean() < 0.2


@pytest.mark.parametrize("degradation", DEGRADATIONS)
def test_known_warps(degradation):
    template, scene, matrix = known_warp(np.random.default_rng(3), degradation)
    result = imreg.match(template, scene)
    assert error(result, template, matrix) < min(result.uncertainty, 1)


@pytest.mark.parametrize(("degradation", "bound"), [("clean", 0.15), ("blur 2", 0.35)])
def test_a_small_template_in_slight_perspective_is_placed_exactly(degradation, bound):
    trials = [known_warp(np.random.default_rng([5, seed]), degradation, 100) for seed in range(6)]
    errors = [error(imreg.match(template, scene), template, matrix) for template, scene, matrix in trials]
    assert np.mean(errors) < bound


@pytest.mark.parametrize(
    ("model", "degrees", "scale"),
    [("translation", 0, 1), ("rigid", 70, 1), ("similarity", 200, 0.6), ("affine", 10, 1.3)],
)
def test_each_model_gives_a_matrix_of_its_kind(model, degrees, scale):
    template = photograph("astronaut")[:300, 100:400]
    matrix = pose(template, (260.4, 249.3), degrees, scale)
    result = imreg.match(template, render(template, matrix, (500, 500)), model=model)
    assert error(result, template, matrix) < 0.1
    assert result.matrix[2].tolist() == [0, 0, 1]
    if model != "affine":
        linear = result.matrix[:2, :2]
        assert linear @ linear.T == pytest.approx(np.eye(2) * (np.linalg.det(linear) if model == "similarity" else 1))


@pytest.mark.parametrize("geometry_only", [False, True])
def test_half_a_turn_shows_no_bias(geometry_only):
    image = photograph("coffee")
    result = imreg.match(image, image[::-1, ::-1], geometry_only=geometry_only)
    assert np.abs((result.corners - corners(image)[[2, 3, 0, 1]]).mean(axis=0)).max() < 0.05


@pytest.mark.parametrize(
    "image",
    [
        np.zeros((200, 200)),
        np.ones((1, 1)),
        np.full((50, 50), np.nan),
        np.arange(400.0)[None],
        np.eye(3),
        np.random.default_rng(0).integers(0, 256, (240, 240)),
    ],
    ids=["blank", "one pixel", "all NaN", "one row", "3x3", "noise"],
)
def test_nothing_to_match_is_a_result_with_a_reason(image):
    other = photograph("camera")[::2, ::2]
    for result in imreg.match(image, other), imreg.match(other, image):
        assert not result and result.reason and result.template_points.shape == (0, 2)
        with pytest.raises(imreg.ImregError) as raised:
            _ = result.matrix
        assert result.reason in str(raised.value)


def test_a_shared_frame_and_caption_are_no_match():
    disc = cv2.circle(np.zeros((400, 400), np.uint8), (200, 200), 190, 255, -1)
    images = [photograph(name)[:400, :400] & disc for name in ("gravel", "grass")]
    for image in images:
        cv2.putText(image, "CAM 2", (4, 22), cv2.FONT_HERSHEY_SIMPLEX, 0.7, 255, 2)
    assert not imreg.match(*images)


@pytest.mark.parametrize("cut", [0, 3, 5, 11])
def test_a_mirror_image_is_no_match_though_a_round_cup_fits_its_own(cut):
    result = imreg.match(photograph("coffee")[cut:, cut:], photograph("coffee")[:, ::-1], effort="quick")
    assert not result and "mirror" in result.reason


def test_a_mask_chooses_between_two_places():
    template = photograph("astronaut")[30:230, 130:330]
    scene, mask = np.hstack([template, template]), np.zeros((200, 400), bool)
    mask[:, 200:] = True
    assert imreg.match(template, scene).ambiguous
    for scene_mask, left in (mask, 200), (~mask, 0):
        result = imreg.match(template, scene, scene_mask=scene_mask)
        assert result.corners[0] == pytest.approx([left, 0], abs=0.3) and not result.ambiguous


def test_a_steep_view():
    template = photograph("astronaut")
    matrix = (
        pose(template, (256, 256), 20)
        @ pose(template, (255.5, 255.5), 0)
        @ np.array([[1, 0, 0], [0.3, 0.2, 130], [0, 0, 1]])
    )
    result = imreg.match(template, render(template, matrix, (512, 512)))
    assert result.attempt == "oblique" and error(result, template, matrix) < 1


@pytest.mark.parametrize(("degrees", "scale"), [(0, 1), (130, 0.55), (250, 1.8)])
def test_another_sensor_at_any_angle_and_scale(degrees, scale):
    template = cv2.resize(photograph("astronaut"), (320, 320), interpolation=cv2.INTER_AREA)
    scene, matrix = turned((255 - 255 * (template / 255) ** 0.6).astype(np.uint8), degrees, scale)
    assert imreg.match(template, scene, effort="quick").found == (degrees == 0)  # it tries the images as they stand
    result = imreg.match(template, scene)
    assert result.attempt == "cross-sensor" and error(result, template, matrix) < 2


@pytest.mark.parametrize("kind", range(5))
def test_one_irregularity_settles_a_repeating_pattern(kind):
    template, scene, matrix = repeating(np.random.default_rng([1, kind]), kind)
    result = imreg.match(template, scene)
    assert error(result, template, matrix) < 1 and not result.ambiguous


def test_a_bare_chessboard_is_ambiguous(rng):
    assert imreg.match(*repeating(rng, 0, irregular=False)[:2]).ambiguous


@pytest.mark.parametrize("plate", [False, True])
def test_star_fields_need_no_flag(rng, plate):
    places, fluxes = rng.uniform(-100, 600, (350, 2)), 150 + 250 * rng.pareto(1.0, 350)
    template = star_field(rng, places, fluxes, (400, 500), plate)
    matrix = pose(template, (270, 190), 115, 0.9)
    result = imreg.match(template, star_field(rng, mapped(matrix, places), fluxes, (400, 500), plate))
    assert result.attempt == "layout" and error(result, template, matrix) < 1
    assert not imreg.match(template, star_field(rng, rng.uniform(-100, 600, (350, 2)), fluxes, (400, 500), plate))


@pytest.mark.parametrize("seed", [2, 4])  # a made sky, and Hubble's
def test_a_few_stars_that_meet_by_chance_are_no_match(seed):
    assert "chance" in imreg.match(*sky_pair(np.random.default_rng(seed))).reason


def test_a_few_stars_that_truly_meet_are_a_match():
    rng = np.random.default_rng([7, 1])
    places, fluxes = rng.uniform(-100, 1100, (360, 2)), 150 + 250 * rng.pareto(1.0, 360)
    shift = rng.uniform([330, 0], [430, 200])  # which leaves six clear stars in common
    result = imreg.match(*(star_field(rng, places - by, fluxes, (400, 500)) for by in (0, shift)))
    assert result.corners[0] == pytest.approx(-shift, abs=0.5)


def test_geometry_only_pairs_up_the_keypoints():
    image = photograph("astronaut")
    matrix = pose(np.empty((260, 260)), (240, 220), 40)
    template, scene = imreg.prepare(render(image, np.linalg.inv(matrix), (260, 260))), imreg.prepare(image)
    result = imreg.match(template, scene, geometry_only=True)
    assert set(map(tuple, result.scene_points)) <= set(map(tuple, scene.keypoints))
    assert len(result.template_points) > 0.6 * len(template.keypoints)
    assert np.mean(np.linalg.norm(mapped(matrix, result.template_points) - result.scene_points, axis=1) < 3) > 0.97


def test_a_template_in_a_scene_of_many_tiles():
    scene = np.tile(cv2.resize(skimage.data.hubble_deep_field()[..., 1], (1000, 900)), (3, 3))
    scene[1900:2200, 700:1000] = template = photograph("astronaut")[:300, 100:400]
    assert imreg.match(template, scene).corners == pytest.approx(corners(template) + np.array([700, 1900]), abs=0.3)


class Refusing:
    def match(self, query, target, candidates):
        return []


def test_an_answer_that_is_not_the_chosen_matchers_says_so(sample):
    icon, scene = photograph("camera")[150:190, 240:280], photograph("camera")[100:300, 200:400]
    result = imreg.match(icon, scene, matcher=Refusing())
    assert result.attempt == "correlation" and "the chosen matcher had no part" in result.warnings[0]
    assert (
        imreg.match(icon, scene).warnings == imreg.match(sample.template, sample.scene, matcher="fuzzy").warnings == ()
    )


def test_a_matcher_that_breaks_the_protocol_is_told(sample):
    class Greedy:
        def match(self, query, target, candidates):
            yield imreg.Matching(np.array([[0, 1], [1, 1]]), 1.0)

    with pytest.raises(imreg.InputError, match=r"Greedy .* not one to one"):
        imreg.match(sample.template, sample.scene, matcher=Greedy())


@pytest.mark.parametrize("option", ["matcher", "model", "effort", "seed"])
def test_a_slip_in_an_option_is_refused(sample, option):
    with pytest.raises(imreg.InputError, match=option):
        imreg.match(sample.template, sample.scene, **{option: "oops"})


def test_threads_agree_and_no_global_state_changes(sample):
    def state():
        return cv2.getNumThreads(), np.geterr(), np.random.get_state()[1].tolist(), Image.MAX_IMAGE_PIXELS  # noqa: NPY002

    before, template = state(), imreg.prepare(sample.template)
    with ThreadPoolExecutor(4) as pool:
        matrices = list(pool.map(lambda _: imreg.match(template, sample.scene).matrix, range(6)))
    assert all(np.array_equal(matrix, imreg.match(sample.template, sample.scene).matrix) for matrix in matrices)
    assert state() == before


def test_a_prepared_array_is_safe_from_its_buffers_reuse():
    buffer = photograph("camera").copy()
    prepared = imreg.prepare(buffer)
    buffer[:] = 0
    assert imreg.match(prepared, photograph("camera")).corners == pytest.approx(corners(buffer), abs=0.05)


def test_an_easy_pair_loads_no_heavy_package(sample):
    code = "import sys; from imreg.cli.main import main; main(sys.argv[1:]); print(*sys.modules)"
    output = subprocess.check_output([sys.executable, "-c", code, "match", sample.template, sample.scene], text=True)
    heavy = {"networkx", "matplotlib", "skimage", "shapely", "rich", "poselib", "scs"}
    assert output.startswith("found") and not heavy & set(output.split())
    assert "scipy" not in output.split() or "triangle" not in output.split()
