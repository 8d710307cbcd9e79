"""Nothing can beat an identical copy."""

import logging

import cv2
import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

import imreg
from imreg.arrays import affine
from imreg.images.identical import identical_places, is_identical
from imreg.images.pair import Pair
from imreg.images.reading import read_picture
from pipelines.data.graphics import desktop


def pair_of(template, scene):
    return Pair(read_picture(template), read_picture(scene))


@pytest.mark.parametrize("seed", range(20))
def test_the_places_are_those_of_a_comparison_at_every_shift(seed):
    rng = np.random.default_rng(seed)
    bands, kind = [(), (3,)][seed % 2], [np.uint8, np.uint16, np.float32][seed % 3]
    scene = (rng.random((*rng.integers(15, 40, 2), *bands)) < 0.04).astype(kind)  # so sparse that places repeat
    height, width = rng.integers(2, 7, 2)
    template = scene[4 : 4 + height, 5 : 5 + width].copy()
    windows = sliding_window_view(scene, template.shape).reshape(len(scene) - height + 1, -1, template.size)
    expected = []
    for top, left in np.argwhere((windows == template.ravel()).all(axis=2)).tolist():
        if all(abs(top - y) >= height or abs(left - x) >= width for x, y in expected):
            expected.append([left, top])

    pair = pair_of(template, scene)
    assert [place.tolist() for place in identical_places(pair)] == expected
    assert all(is_identical(pair, affine(1.0, place)) for place in expected)


def test_one_sample_or_a_fraction_of_a_pixel_ends_the_identity(rng):
    scene = rng.integers(0, 255, (60, 80, 3), np.uint8)
    template = scene[10:30, 20:50].copy()
    assert is_identical(pair_of(template, scene), affine(1.0, (20, 10)))
    assert not any(is_identical(pair_of(template, scene), affine(1.0, at)) for at in [(20.01, 10), (-60, 10), (70, 10)])
    template[7, 9, 2] += 1
    assert not is_identical(pair_of(template, scene), affine(1.0, (20, 10)))
    assert not list(identical_places(pair_of(template, scene)))


def test_a_soft_crop_ends_the_search_at_once(caplog):
    _, screen, (left, top) = desktop(np.random.default_rng(0))
    screen = cv2.GaussianBlur(screen, (0, 0), 3)
    with caplog.at_level(logging.DEBUG, "imreg.search"):
        result = imreg.match(screen[top + 5 : top + 37, left + 3 : left + 51], screen)
        assert result.warnings == () and result.uncertainty < 1
    assert result.corners[0].tolist() == [left + 3, top + 5]
    assert len(caplog.records) == 1


def test_a_crop_of_a_ruled_line_is_found_and_ambiguous():
    screen = np.full((300, 600, 3), 240, np.uint8)
    screen[140:143] = 90
    result = imreg.match(screen[110:174, 200:296], screen)
    assert result.corners[0, 1] == 110 and result.ambiguous
