"""RANSAC for putative matches. Its samples are its own, so it is held to known transforms, and has no oracle."""

import numpy as np
import pytest

from imreg.native.guided_ransac import Side, guided_ransac
from imreg.native.plane_fit import MODELS
from pipelines.data.pairs import mean_error


def side(points):
    return Side(np.ascontiguousarray(points, float), 500.0, 500.0, 1400.0, 2.0)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("count", [61, 1001, 9000])
def test_it_finds_a_shift_among_wrong_pairs(rng, model, count):
    source, image = rng.uniform(0, 1000, (2, count, 2))
    right = rng.permutation(count)[: count // 5]
    image[right] = source[right] + (30, -20)
    sampled = guided_ransac(model, side(source), side(image), 500)
    assert mean_error(sampled.matrix, source[right], image[right]) < 0.5
    assert sampled.pairs == min(count, 4096) and sampled.support == pytest.approx(sampled.pairs / 5, rel=0.1)
    assert sampled.rival_support < 6 + sampled.support / 20 and sampled.chance < 1e-3


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("value", [0.0, 1e300, np.inf, np.nan])
def test_degenerate_points_stay_in_bounds(rng, model, value):
    source = rng.uniform(0, 1000, (9, 2))
    assert guided_ransac(model, side(source), side(np.full((9, 2), value)), 20).support <= 1
    assert guided_ransac(model, side(np.full((4, 2), value)), side(source[:4]), 20).support <= 1
