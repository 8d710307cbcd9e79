"""The correlation of two fields at every shift, against its oracle."""

import numpy as np
import pytest

from imreg.native.field_correlation import Reference
from tests.native.oracles import field_correlation as oracle

SHAPES = [(1, 1), (1, 30), (30, 1), (2, 3), (5, 7), (16, 32), (17, 15), (27, 50), (33, 65), (121, 97), (18, 200)]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("sign", [1, -1])
def test_it_agrees_with_the_oracle(rng, shape, sign):
    ours, noise = rng.normal(size=(2, 2, *shape, 2)).astype(np.float32)
    theirs = sign * ours + noise
    reference = Reference(ours)
    assert reference.energies == pytest.approx((ours**2).sum(axis=(1, 2, 3)), rel=1e-5)
    for index, found in enumerate(reference.correlate(theirs, 1, 3, 14)):
        assert found == pytest.approx(oracle.sums(ours[index], theirs[index], index == 1, 3, 14), rel=1e-4)


@pytest.mark.parametrize(("shift", "rings"), [((3, -3), 0), ((0, -4), 3), ((-14, 5), 2), ((2, 15), 1)])
def test_a_shifted_copy_shows_in_the_rings_that_reach_it(rng, shift, rings):
    ours = rng.normal(size=(1, 40, 45, 2)).astype(np.float32)
    (found,) = Reference(ours).correlate(np.roll(ours, shift, (1, 2)), 1, 3, 14)
    highest = found.beside_peak, found.nearby, found.anywhere
    assert np.isclose(highest, (ours**2).sum(), rtol=1e-4).sum() == rings


def test_blank_fields_give_zeros():
    blank = np.zeros((1, 9, 20, 2))
    assert not any(Reference(blank).correlate(blank, 0, 3, 14)[0])


def test_nan_spreads_to_the_product():
    broken = np.full((1, 9, 20, 2), np.nan)
    assert np.isnan(Reference(broken).correlate(broken, 0, 3, 14)[0].product)


def test_empty_or_unequal_fields_are_refused():
    with pytest.raises(ValueError, match="some pixels"):
        Reference(np.zeros((1, 0, 5, 2)))
    with pytest.raises(ValueError, match="reference's shape"):
        Reference(np.zeros((1, 4, 5, 2))).correlate(np.zeros((1, 5, 4, 2)), 0, 3, 14)
