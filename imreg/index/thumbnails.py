"""Look-alikes: the templates whose thumbnails resemble one place of a scene.

The cards of a deck share nearly all their keypoints, so votes cannot rank them. But once any of them has been placed,
that place can be compared with every template at once.
"""

import cv2
import numpy as np

from imreg.arrays import Array, affine
from imreg.images.picture import Picture
from imreg.images.resample import averaged, warped

SIDE = 32  # pixels; every template is squeezed into this square
SHADING = 3.0  # pixels of a thumbnail; what is smoother than this is taken for the light
SUPERSAMPLING = 2
SAME_SHAPE = 0.15  # by which the logarithms of two aspect ratios may differ
QUARTER_TURN = np.array([[0.0, 1.0, 0.0], [-1.0, 0.0, SIDE - 1.0], [0.0, 0.0, 1.0]])  # as `np.rot90` moves pixels


def thumbnail_of(picture: Picture) -> Array:
    """(SIDE * SIDE,) signed bytes."""
    detail = _detail(averaged(picture.grey, (SIDE, SIDE)))
    return np.rint(detail * (127 / max(np.abs(detail).max(), 1e-9))).astype(np.int8).ravel()


class Thumbnails:
    """Those of all templates, with their (n, 2) heights and widths."""

    def __init__(self, thumbnails: Array, shapes: Array):
        self._thumbnails = thumbnails
        self._norms = np.sqrt(np.einsum("ni,ni->n", thumbnails, thumbnails, dtype=np.float32)) + 1e-9
        self._shapes = shapes
        self._aspects = np.log(shapes[:, 1] / shapes[:, 0])

    def correlations(self, scene: Picture, shape: tuple[int, int], matrix: Array) -> Array:
        """(n, 4): how well each template, at each quarter turn, fits where `matrix` lays an image of `shape`.

        It is -1 for those that have another aspect ratio than that image.
        """
        side = SUPERSAMPLING * SIDE
        place = warped(scene.grey, _to_square(shape, side) @ np.linalg.inv(matrix), (side, side))
        detail = _detail(averaged(place, (SIDE, SIDE)))
        detail /= np.linalg.norm(detail) + 1e-9
        correlations = np.full((len(self._shapes), 4), -1.0)
        for turns in range(4):
            aspect = np.log(shape[1] / shape[0]) * (-1) ** turns
            rows = np.flatnonzero(np.abs(self._aspects - aspect) < SAME_SHAPE)
            products = np.einsum("ni,i->n", self._thumbnails[rows], np.rot90(detail, turns).ravel())
            correlations[rows, turns] = products / self._norms[rows]
        return correlations

    def laid_over(self, number: int, turns: int, shape: tuple[int, int]) -> Array:
        """The matrix that lays a template over an image of `shape`, as in that column of `correlations`."""
        to_turned = np.linalg.matrix_power(QUARTER_TURN, turns) @ _to_square(shape, SIDE)
        return np.linalg.inv(to_turned) @ _to_square(self._shapes[number], SIDE)


def _to_square(shape: Array | tuple[int, int], side: int) -> Array:
    factors = side / np.array([shape[1], shape[0]])
    return affine(np.diag(factors), (factors - 1) / 2)


def _detail(thumbnail: Array) -> Array:
    values = thumbnail.astype(np.float32)
    return values - cv2.GaussianBlur(values, (0, 0), SHADING)
