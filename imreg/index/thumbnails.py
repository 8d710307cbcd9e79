"""Look-alikes: the templates whose thumbnails resemble one place of a scene.

The cards of a deck share nearly all their keypoints, so votes cannot rank them. But once any of them has been placed,
that place can be compared with every template at once.
"""

from collections.abc import Iterator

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

# A look-alike's thumbnail correlates with the place at least this well, and at most this much worse than the holder's.
LEAST_LIKENESS, SLACK = 0.5, 0.03
MOST_LOOK_ALIKES = 24  # at one place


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

    def look_alikes(self, holder: int, scene: Picture, matrix: Array) -> Iterator[tuple[int, Array]]:
        """The other templates that fit about as well where `matrix` lays the `holder`, the best first.

        Each comes with the matrix that lays it over the holder, at some quarter turn.
        """
        correlations = self._correlations(holder, scene, matrix)
        least = max(LEAST_LIKENESS, correlations[holder, 0] - SLACK)
        correlations[holder] = -1
        numbers, turns = np.nonzero(correlations >= least)
        for best in np.argsort(-correlations[numbers, turns], kind="stable")[:MOST_LOOK_ALIKES]:
            to_turned = np.linalg.matrix_power(QUARTER_TURN, turns[best]) @ _to_square(self._shapes[holder], SIDE)
            yield int(numbers[best]), np.linalg.inv(to_turned) @ _to_square(self._shapes[numbers[best]], SIDE)

    def _correlations(self, holder: int, scene: Picture, matrix: Array) -> Array:
        """(n, 4) of each template with the place at each quarter turn; -1 where it has another shape."""
        side = SUPERSAMPLING * SIDE
        place = warped(scene.grey, _to_square(self._shapes[holder], side) @ np.linalg.inv(matrix), (side, side))
        detail = _detail(averaged(place, (SIDE, SIDE)))
        detail /= np.linalg.norm(detail) + 1e-9
        correlations = np.full((len(self._shapes), 4), -1.0)
        for turns in range(4):
            rows = np.flatnonzero(np.abs(self._aspects - self._aspects[holder] * (-1) ** turns) < SAME_SHAPE)
            products = np.einsum("ni,i->n", self._thumbnails[rows], np.rot90(detail, turns).ravel())
            correlations[rows, turns] = products / self._norms[rows]
        return correlations


def _to_square(shape: Array, side: int) -> Array:
    factors = side / np.array([shape[1], shape[0]])
    return affine(np.diag(factors), (factors - 1) / 2)


def _detail(thumbnail: Array) -> Array:
    values = thumbnail.astype(np.float32)
    return values - cv2.GaussianBlur(values, (0, 0), SHADING)
