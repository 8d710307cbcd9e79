"""Input at the edge of what makes sense gives an answer or an `InputError`."""

import tracemalloc

import cv2
import numpy as np
import pytest

import imreg
from imreg.matchers.registry import MATCHERS, resolve
from imreg.search import copies as copies_module
from imreg.search import run
from pipelines.data.scenes import photograph

SCENE = photograph("camera")
TEMPLATE = SCENE[100:300, 150:350]


@pytest.mark.parametrize("place", [np.s_[0, 0], np.s_[150, 170], np.s_[9:12, 9:12]])
@pytest.mark.parametrize("value", [1e9, -1e9])
def test_a_few_absurd_pixels_do_not_hide_the_rest(place, value):
    for spoilt in 0, 1:
        images = [TEMPLATE / np.float32(255), SCENE / np.float32(255)]
        images[spoilt][place] = value
        assert np.allclose(imreg.match(*images, effort="quick").corners[0], (150, 100), atol=0.2)


@pytest.mark.parametrize("row", [(-1 / 99.5, 0, 1), (-0.01, 0, 1), (0, -0.02, 1), (-0.006, -0.006, 1), (0.01, 0, 1e-9)])
def test_a_start_whose_horizon_crosses_the_template_is_only_a_bad_start(row):
    assert np.allclose(
        imreg.match(TEMPLATE, SCENE, initial=[[1, 0, 0], [0, 1, 0], row]).corners[0], (150, 100), atol=0.2
    )


@pytest.mark.parametrize("is_upright", [False, True])
def test_two_long_strips_take_little_memory(rng, is_upright):
    strips = [cv2.GaussianBlur(rng.integers(0, 256, (20, 40_000), np.uint8), (0, 0), 1.5) for _ in "ab"]
    tracemalloc.start()
    try:
        assert not imreg.match(*(strip.T if is_upright else strip for strip in strips))
        assert tracemalloc.get_traced_memory()[1] < 300e6
    finally:
        tracemalloc.stop()


def test_the_limit_on_copies_is_told(monkeypatch, sample):
    for module in copies_module, run:
        monkeypatch.setattr(module, "MAX_COPIES", 3)
    copies = imreg.match_all(TEMPLATE[:80, :80], np.tile(TEMPLATE[:90, :90], (2, 3)), model="translation")
    assert 0 < len(copies) < 6 and all("there may be more" in copy.warnings[-1] for copy in copies)


@pytest.mark.parametrize("name", MATCHERS)
@pytest.mark.parametrize("pair", [(0, 4), (-1, 0)])
def test_candidates_out_of_range(name, pair):
    graph = imreg.Graph(4, [(0, 1), (1, 2), (2, 3)], positions=np.eye(4, 2))
    with pytest.raises(imreg.InputError, match="out of range"):
        list(resolve(name).match(graph, graph, imreg.Candidates([pair], [0.0])))


@pytest.mark.parametrize(
    "call",
    [
        lambda: imreg.Graph(2, [(0, 1)], positions=np.ones((2, 3))),
        lambda: imreg.Graph(2, [(0, 1)], frames=np.ones((2, 2))),
        lambda: imreg.Graph(3, [(0, 1, 2), (2, 1, 0)]),
        lambda: imreg.Graph(3, [], triangles=[(0, 1, 3)]),
        lambda: imreg.Graph(3, [], features=np.ones((2, 5))),
        lambda: imreg.Candidates([(0, 1)], [0], maps=np.eye(2)),
        lambda: imreg.match_points(np.eye(5, 2), np.eye(5, 2), seed="x"),
        lambda: imreg.match_points(np.eye(5, 3), np.eye(5, 3)),
    ],
)
def test_arrays_and_seeds_of_the_wrong_kind(call):
    with pytest.raises(imreg.InputError):
        call()


def test_masks_that_leave_a_single_shift_to_try(rng):
    noise = rng.integers(0, 255, (64, 64), np.uint8)
    mask = np.zeros(noise.shape, bool)
    mask[20:29, 20:30] = True
    assert not imreg.match(noise, np.roll(noise.T, 3, 0), template_mask=mask, scene_mask=mask, exact=False)
