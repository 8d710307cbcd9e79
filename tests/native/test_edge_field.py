"""The edge field, against its oracle."""

import numpy as np
import pytest

from imreg.native.edge_field import edge_field
from tests.native.oracles import edge_field as oracle


@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (40, 1), (2, 3), (9, 16), (37, 65), (70, 131)])
@pytest.mark.parametrize("is_masked", [False, True])
def test_it_agrees_with_the_oracle(rng, shape, is_masked):
    grey = rng.integers(0, 256, shape, np.uint8)
    valid = rng.choice(np.uint8([0, 1, 255]), shape) if is_masked else None
    np.testing.assert_allclose(edge_field(grey, valid), oracle.edge_field(grey, valid), atol=1e-4)


def test_a_flat_image_has_exactly_no_edges():
    assert not edge_field(np.full((30, 77), 201, np.uint8)).any()


def test_a_mask_of_another_shape_is_refused():
    with pytest.raises(ValueError, match="mask"):
        edge_field(np.zeros((20, 30), np.uint8), np.zeros((30, 20), np.uint8))
