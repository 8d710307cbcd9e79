"""First occurrences, against `np.unique`."""

import numpy as np
import pytest

from imreg.native.distinct import first_occurrences


@pytest.mark.parametrize("count", [0, 1, 2, 257, 5000])
def test_it_agrees_with_numpy(rng, count):
    x, y = rng.integers(-20, 20, (count, 2)).T
    for values in x, x > 0, x.astype(np.int8), x << 32 | y + 20, x / 3, x + 1j * y, (x - 1j * y).astype(np.complex64):
        assert first_occurrences(values).tolist() == sorted(np.unique(values, return_index=True)[1])


def test_zero_has_no_sign():
    values = np.array([complex(0.0, 0.0), complex(-0.0, 0.0), complex(0.0, -0.0), 1j, np.inf, np.inf])
    assert first_occurrences(values).tolist() == [0, 3, 4]
