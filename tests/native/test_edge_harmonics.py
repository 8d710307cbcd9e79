"""The pooled harmonics and their patches, against their oracle and a known rotation."""

import numpy as np
import pytest

from imreg.native.edge_field import edge_field
from imreg.native.edge_harmonics import edge_descriptors, edge_harmonics
from tests.native.oracles import edge_harmonics as oracle

SHAPES = [(1, 1), (1, 40), (40, 1), (2, 3), (12, 16), (37, 65), (70, 131)]


def complex_noise(rng, *shape):
    return rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]


@pytest.mark.parametrize("shape", SHAPES)
def test_the_harmonics_and_corners_are_the_oracles(rng, shape):
    field = complex_noise(rng, *shape)
    harmonics, corners = edge_harmonics(field)
    true_harmonics, true_corners = oracle.edge_harmonics(field)
    np.testing.assert_allclose(harmonics.view(np.complex64), true_harmonics, atol=1e-5)
    np.testing.assert_allclose(corners, true_corners, atol=1e-5)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_descriptors_are_the_oracles_even_beyond_the_border(rng, shape):
    harmonics, grid = complex_noise(rng, *shape, 2), 4 * complex_noise(rng, 13).astype(complex)
    centres, turns = rng.integers(-3, np.add(shape[::-1], 3), (9, 2)), np.array([0, 0.4, -2.9])
    expected = [[oracle.edge_descriptor(harmonics, centre, grid, turn) for centre in centres] for turn in turns]
    np.testing.assert_allclose(edge_descriptors(harmonics.view(np.float32), centres, grid, turns), expected, atol=1e-4)


def test_turning_the_grid_undoes_a_turn_of_the_image(rng):
    grey = rng.integers(0, 256, (61, 61), np.uint8)
    centre, grid = np.array([[30, 30]]), 9 * complex_noise(rng, 20)
    upright, turned = (edge_harmonics(edge_field(image))[0] for image in (grey, np.rot90(grey, -1)))
    expected = edge_descriptors(upright, centre, grid, np.array([0.3]))
    np.testing.assert_allclose(edge_descriptors(turned, centre, grid, np.array([0.3 + np.pi / 2])), expected, atol=1e-3)
