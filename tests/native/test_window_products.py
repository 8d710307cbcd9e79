"""The windows' inner products, against their oracle."""

import numpy as np
import pytest

from imreg.native.window_products import window_products
from tests.native.oracles import window_products as oracle


@pytest.mark.parametrize(
    ("rows", "columns", "side", "bands"), [(1, 1, 1, 1), (2, 4, 10, 3), (3, 5, 7, 2), (0, 2, 4, 1)]
)
@pytest.mark.parametrize(("reach", "spare"), [(0, 0), (3, 0), (2, 5)])
def test_it_agrees_with_the_oracle(rng, rows, columns, side, bands, reach, spare):
    margin = 2 * reach + spare
    ours = rng.standard_normal((rows * side, columns * side, bands), np.float32)
    theirs = rng.standard_normal((rows * side + margin, columns * side + margin, bands), np.float32)
    expected = oracle.window_products(ours, theirs, side, reach)
    np.testing.assert_allclose(window_products(ours, theirs, side, reach), expected, atol=1e-3)


def test_too_narrow_a_margin_is_refused():
    with pytest.raises(ValueError, match="margin"):
        window_products(np.zeros((4, 4, 1), np.float32), np.zeros((6, 5, 1), np.float32), 4, 1)
