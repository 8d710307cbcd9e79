"""What an alignment explains: where the two images' edges run the same way, and where they have detail that does not.

The measure says whether an alignment is real. But a picture often holds two things that move differently, such as a
specimen and its dish, and an alignment of either is real. This map tells them apart.
"""

from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from imreg.arrays import Array
from imreg.caching import cached_property
from imreg.geometry.transforms import Fit
from imreg.images.fields import slopes
from imreg.images.pair import Pair
from imreg.refine.warped import WarpedPair, warped_pair
from imreg.verify.octaves import significance_within

AREA = 288**2  # pixels of the map. It is coarse, so that a sensor's grain and hot pixels are no detail.
BLUR = 0.8  # pixels
# A gradient counts in full if it is well above this many grey levels a pixel, and this share of the mean energy.
NOISE_FLOOR, RELATIVE_FLOOR = 1.5, 0.05
NORMALISING_WINDOW, WINDOW, SHAPE_WINDOW = (5, 5), (11, 11), (31, 31)  # pixels
DETAIL = 0.1  # the mean squared length of a window's normalised gradients, from which it has detail
AGREEING = 0.5  # the correlation within a window from which it is explained
LEAST_PRODUCT = 0.03  # the mean product that it needs besides, so that two flat windows explain nothing
BORDER = 2  # pixels; nearer to the overlap's border, a gradient would read beyond it


class _Edges(NamedTuple):
    """An image's normalised gradients at twice their angle, which drops the sign that another sensor does not keep."""

    cosines: Array
    sines: Array
    energy: Array  # their mean squared length in each window


@dataclass(frozen=True, eq=False)
class Explanation:
    """The masks are boolean, and lie on the grid of `warped`."""

    warped: WarpedPair
    ours: _Edges
    theirs: _Edges

    @cached_property
    def explained(self) -> Array:
        product = cv2.blur(self._products, WINDOW)
        return (product > LEAST_PRODUCT) & (product * product > AGREEING**2 * self.ours.energy * self.theirs.energy)

    @cached_property
    def template_rest(self) -> Array:
        """The template's detail that is not explained."""
        return (self.ours.energy > DETAIL) & ~self.explained

    @cached_property
    def scene_rest(self) -> Array:
        return (self.theirs.energy > DETAIL) & ~self.explained

    @cached_property
    def unexplained_share(self) -> float:
        """Of the detail of that image which has less left. What only one image shows cannot have moved."""
        rest = min(np.count_nonzero(self.template_rest), np.count_nonzero(self.scene_rest))
        return rest / max(rest + np.count_nonzero(self.explained), 1)

    @cached_property
    def rest_significance(self) -> float:
        """Of the same alignment on the rest alone. Between two sensors it is high, though no one window agrees."""
        return significance_within(self.warped, self.template_rest | self.scene_rest)

    @cached_property
    def weight(self) -> float:
        """How much is explained, as a share of the template's area.

        Edges that all run one way count for little, since a rim, a frame or an outline fits in many places.
        """
        agreement = np.maximum(self._products, 0) * self.explained
        cosines, sines = self.ours.cosines + self.theirs.cosines, self.ours.sines + self.theirs.sines
        votes = agreement / (np.hypot(cosines, sines) + np.float32(1e-6))
        resultant = np.hypot(cv2.blur(votes * cosines, SHAPE_WINDOW), cv2.blur(votes * sines, SHAPE_WINDOW))
        coherence = resultant / (cv2.blur(agreement, SHAPE_WINDOW) + np.float32(1e-6))
        template_area = self.warped.pair.template.area * self.warped.scale**2
        return float(((1 - coherence**2) * agreement).sum()) / template_area

    @cached_property
    def _products(self) -> Array:
        return self.ours.cosines * self.theirs.cosines + self.ours.sines * self.theirs.sines


def explain(pair: Pair, fit: Fit) -> Explanation | None:
    """None if the two images barely overlap."""
    warped = warped_pair(pair, fit, AREA)
    if warped is None:
        return None
    inner = warped.interior(BORDER)
    return Explanation(warped, _edges(warped.template, inner), _edges(warped.scene, inner))


def _edges(grey: Array, valid: Array) -> _Edges:
    across, down = slopes(cv2.GaussianBlur(grey.astype(np.float32), (5, 5), BLUR))
    across_squared, down_squared = across * across, down * down
    squared = across_squared + down_squared
    floor = NOISE_FLOOR**2 + RELATIVE_FLOOR * cv2.mean(squared, valid)[0]
    gain = (valid > 0) / (cv2.blur(squared, NORMALISING_WINDOW) + np.float32(floor))
    length = squared * gain
    return _Edges((across_squared - down_squared) * gain, 2 * across * down * gain, cv2.blur(length * length, WINDOW))
