"""Following a target from where it was in the frame before."""

import cv2
import numpy as np
import pytest

from imreg.arrays import lengths, project
from imreg.images.pair import Pair
from imreg.images.reading import read_picture
from imreg.refine import grid
from imreg.refine.nearby import from_nearby
from pipelines.data.scenes import corners, degraded, paste, photograph, pose

TARGET = photograph("astronaut")[40:220, 130:330]


def frame(rng, matrix):
    image = cv2.resize(photograph("coffee"), (640, 360))
    paste(image, TARGET, matrix)
    return degraded(image, "noise 3", rng)


def error(refined, truth):
    return lengths(project(refined.fit.matrix, corners(TARGET)) - project(truth, corners(TARGET))).mean()


def test_a_moving_target_is_followed_and_the_template_is_prepared_once(rng, monkeypatch):
    prepared, real = [], grid.LinearisedTemplate
    monkeypatch.setattr(grid, "LinearisedTemplate", lambda *a, **k: prepared.append(1) or real(*a, **k))
    template = read_picture(TARGET)
    path = [pose(TARGET, (250 + 8 * n, 170 + 4 * n), 3 * n, 1 + 0.02 * n, (0.015 * n, 0)) for n in range(8)]
    last = path[0]
    for truth in path[1:]:
        refined = from_nearby(Pair(template, read_picture(frame(rng, truth))), last).refined
        assert error(refined, truth) < 0.2 and refined.inlier_ratio > 0.9
        last = refined.fit.matrix
    assert len(prepared) == 3


@pytest.mark.parametrize("hindrance", ["a hand", "a mask", "the border"])
def test_a_target_that_is_partly_hidden(rng, hindrance):
    centre = np.array([590 if hindrance == "the border" else 300, 180])
    truth = pose(TARGET, centre, 10)
    image = frame(rng, truth)
    mask = np.ones(image.shape, bool)
    if hindrance != "the border":
        image[:150, :290] = photograph("grass")[:150, :290]
        mask[:150, :290] = hindrance != "a mask"
    refined = from_nearby(
        Pair(read_picture(TARGET), read_picture(image, mask=mask)), pose(TARGET, centre + 4, 8)
    ).refined
    assert error(refined, truth) < 0.2


def test_the_model_is_kept(rng):
    truth = pose(TARGET, (300, 180), 20)
    pair = Pair(read_picture(TARGET), read_picture(frame(rng, truth)), model="rigid")
    refined = from_nearby(pair, pose(TARGET, (304, 177), 22, 1.02)).refined
    linear = refined.fit.matrix[:, :2]
    assert error(refined, truth) < 0.1 and np.allclose(linear.T @ linear, np.eye(2), atol=1e-9)


@pytest.mark.parametrize("start", [pose(TARGET, (500, 100)), pose(TARGET, (-900, 0)), np.zeros((3, 3))])
def test_a_target_that_is_elsewhere_is_not_found(rng, start):
    pair = Pair(read_picture(TARGET), read_picture(frame(rng, pose(TARGET, (150, 200)))))
    assert from_nearby(pair, start) is None
