import numpy as np
import pytest

import imreg
from imreg.attempts import _ladder
from imreg.attempts._attempt import Attempt, Cost
from imreg.attempts._places import Places, as_problem
from imreg.geometry._limits import Limits, turn_and_scale
from imreg.geometry._transforms import Fit
from imreg.images._graphic import is_finely_drawn, is_graphic
from imreg.images._reading import read_picture
from imreg.verdict._judge import judge
from imreg.verdict._terms import Hypothesis, Task
from imreg.verdict._whole import _freedom
from pipelines._graphics import label_pair, page
from pipelines._pairs import mapped
from pipelines._scenes import PHOTOGRAPHS, corners, degraded, photograph, pose


def test_a_new_kind_of_attempt_takes_one_function_and_one_line(monkeypatch):
    def attempts(task):
        place = Places(np.array([[[1.0, 0, 151], [0, 1, 99], [0, 0, 1]]]), np.ones(1))
        yield Attempt("hunch", Cost.MADE_FOR_IT, lambda: [as_problem(task, place)])

    monkeypatch.setattr(_ladder, "KINDS", (*_ladder.KINDS, attempts))
    image = photograph("astronaut")
    result = imreg.match(image[100:220, 150:270], image)
    assert result.attempt == "hunch" and result.corners[0] == pytest.approx([150, 100], abs=0.05)
    assert imreg.match(image[300:420, 150:270], image).attempt.startswith("sift")  # a wrong hunch ends nothing


@pytest.mark.parametrize("seed", range(40))
def test_no_hypothesis_is_too_degenerate_to_judge(seed):
    rng = np.random.default_rng(seed)
    template = read_picture([photograph("camera")[100:260, 200:300], page(rng)[:200, :300]][seed % 2])
    matrix = pose(template.grey, (250, 250)) @ (
        np.eye(3) + rng.normal(size=(3, 3)) * 10.0 ** rng.integers(-6, 4, (3, 3))
    )
    matrix[rng.integers(3)] *= rng.choice([1, 1, 0, 1e-12, np.nan])
    points = corners(template.grey) * rng.choice([1, 0])
    task = Task(template, read_picture(photograph("gravel")))
    verdict = judge(task, Hypothesis(Fit(matrix, points, mapped(matrix, points)), "homography", 50.0))
    assert verdict is None or verdict.objection is not None


def test_freedom_is_the_inverse_of_the_mean_squared_correlation_at_all_offsets(rng):
    first, second = (np.cumsum(rng.normal(size=(16, 20)), axis=axis) for axis in (0, 1))
    first, second = first - first.mean(), second - second.mean()
    shifted = [np.roll(second, (down, across), (0, 1)) for down in range(16) for across in range(20)]
    chance = np.mean([np.corrcoef(first.ravel(), image.ravel())[0, 1] ** 2 for image in shifted])
    assert _freedom(first, second) == pytest.approx(1 / chance, rel=0.3)


@pytest.mark.parametrize("quality", ["clean", "JPEG 85", "noise 2"])
def test_labels_are_graphics_and_only_pages_are_fine(rng, quality):
    for height in 16, 30, 72, 300:
        label = read_picture(degraded(label_pair(rng, "word", height)[0].drawn((240, 240, 240)), quality, rng))
        assert is_graphic(label) and not is_finely_drawn(label)
    sheet = read_picture(degraded(page(rng), quality, rng))
    assert is_graphic(sheet) and is_finely_drawn(sheet)


@pytest.mark.parametrize("name", PHOTOGRAPHS)
def test_a_photograph_is_no_graphic(name):
    assert not is_graphic(read_picture(photograph(name)))


def test_limits_agree_with_brute_force(rng):
    for _ in range(200):
        low, width, degrees, scale = (
            rng.uniform(-360, 360),
            rng.uniform(0, 360),
            rng.uniform(-180, 180),
            rng.uniform(0.3, 3),
        )
        limits, points = Limits((0.8, 1.5), tuple(np.radians([low, low + width]))), corners(np.empty((90, 90)))
        matrix = pose(np.empty((90, 90)), (0, 0), degrees, scale)
        is_inside = 0.8 <= scale <= 1.5 and any(low <= degrees + 360 * turns <= low + width for turns in range(-2, 4))
        assert (limits.excess(matrix[:2, :2]) == 0) == is_inside
        fit, _ = limits.imposed(Fit(matrix, points, mapped(matrix, points)))
        assert abs(limits.excess(fit.matrix[:2, :2])) < 1e-9
        flipped = matrix[:2, :2] @ np.diag([-1, 1])
        assert turn_and_scale(flipped) == pytest.approx(scale * np.exp(1j * np.radians(degrees)))
