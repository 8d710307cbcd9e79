"""The guided median, against its oracle and on a known scene."""

import numpy as np
import pytest

from imreg.native.guided_median import MedianRule, guided_median
from tests.native.oracles import guided_median as oracle


@pytest.mark.parametrize("shape", [(1, 1), (1, 19), (9, 2), (23, 37)])
@pytest.mark.parametrize(("bands", "spacing"), [(1, 1), (3, 3)])
def test_it_agrees_with_the_oracle(rng, shape, bands, spacing):
    disparities = np.where(rng.random(shape) < 0.4, np.nan, rng.uniform(0, 9, shape)).astype(np.float32)
    guide, slopes = rng.integers(0, 90, (*shape, bands), np.uint8), rng.normal(0, 0.1, (2, *shape)).astype(np.float32)
    given = disparities, guide, slopes, MedianRule(spacing, 20.0, 1.0, 0.5)
    is_close = np.isclose(guided_median(*given), oracle.guided_median(*given), atol=0.01, equal_nan=True)
    assert is_close.mean() > 0.995  # a weight's last bit can tip a median


def test_an_edge_moves_to_the_guides_a_slant_stays_and_only_small_holes_close():
    rows, columns = np.indices((60, 120))
    truth = 0.4 * rows + np.where(columns < 30, 30, 5)
    fat = 0.4 * rows + np.where(columns < 33, 30, 5)
    fat[25:30, 45:50] = fat[:, 80:] = np.nan
    guide, slopes = np.where(columns < 30, 200, 60)[..., None], np.array([0.0 * rows, 0.4 + 0.0 * rows])
    found = guided_median(fat, guide, slopes, MedianRule(3, 20.0, 1.0, 0.2))
    assert np.abs(found - truth)[12:-12, :80].max() < 0.01 and np.isnan(found[:, 93:]).all()


def test_nothing_known_stays_so():
    for value in np.nan, np.inf:
        found = guided_median(np.full((3, 5), value), np.zeros((3, 5, 1)), np.zeros((2, 3, 5)), MedianRule(2, 9, 1, 0))
        assert not np.isfinite(found).any()
