"""What an alignment explains: where the two images' edges run the same way, and where they have detail that does not.

The measure says whether an alignment is real. But a picture often holds two things that move differently, such as a
specimen and its dish, and an alignment of either is real. This map tells them apart.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import cv2
import numpy as np

from imreg.arrays import Array, project, quantile
from imreg.caching import cached_property
from imreg.geometry.transforms import Fit
from imreg.images.fields import slopes
from imreg.images.pair import Pair
from imreg.images.picture import Picture
from imreg.refine.warped import WarpedPair, warped_pair
from imreg.verify.octaves import significance_within

AREA = 288**2  # pixels of the map. It is coarse, so that a sensor's grain and hot pixels are no detail.
SHRINKS_ENOUGH = 3 * AREA  # pixels
BLUR = 0.8  # pixels
# A gradient counts in full if it is well above this many grey levels a pixel, and this share of the mean energy.
NOISE_FLOOR, RELATIVE_FLOOR = 1.5, 0.05
QUIETEST, GRAIN_FLOOR = 0.1, 3.0  # and this many times the energy of this share of the pixels, which show the grain
NORMALISING_WINDOW, WINDOW, SHAPE_WINDOW = (5, 5), (11, 11), (31, 31)  # pixels
DETAIL = 0.1  # the mean squared length of a window's normalised gradients, from which it has detail
AGREEING = 0.5  # the correlation within a window from which it is explained
LEAST_PRODUCT = 0.03  # the mean product that it needs besides, so that two flat windows explain nothing
BORDER = 2  # pixels; nearer to the overlap's border, a gradient would read beyond it
TAPER = 0.15  # of each side
TINY = np.float32(1e-6)


class _Orientations(NamedTuple):
    """An image's normalised gradients at twice their angle, which drops the sign that another sensor does not keep."""

    cosines: Array
    sines: Array
    energy: Array  # their mean squared length in each window


@dataclass(frozen=True, eq=False)
class Explanation:
    """The masks are boolean, and lie on the grid of `warped`."""

    warped: WarpedPair
    ours: _Orientations
    theirs: _Orientations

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
        rest = min(_area(self.template_rest), _area(self.scene_rest))
        return rest / max(rest + _area(self.explained), 1)

    @cached_property
    def rest_significance(self) -> float:
        """Of the same alignment on the rest alone. Between two sensors it is high, though no one window agrees."""
        return significance_within(self.warped, self.template_rest | self.scene_rest)

    @cached_property
    def weight(self) -> float:
        """How much is explained, as a share of the template's area."""
        agreement = np.maximum(self._products, 0) * self.explained
        return self._weighed(agreement, self.ours.cosines + self.theirs.cosines, self.ours.sines + self.theirs.sines)

    @cached_property
    def rest_weight(self) -> float:
        """How much is left, in the same unit, in that image which has less."""
        sides = (self.ours, self.template_rest), (self.theirs, self.scene_rest)
        return min(self._weighed((x * x + y * y) * rest, x, y) for (x, y, _), rest in sides)

    def rest_outlines(self) -> list[Array]:
        """The (n, 2) outline in the template of each sizeable part of the scene's rest."""
        rest = cv2.morphologyEx(self.scene_rest.astype(np.uint8), cv2.MORPH_OPEN, np.ones(WINDOW, np.uint8))
        contours, _ = cv2.findContours(rest, cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE)
        return [project(self.warped.from_grid, contour[:, 0].astype(float)) for contour in contours]

    def share_also_in(self, other: "Explanation") -> float:
        """The share of what this explains of the template that another alignment explains too."""
        between = self.warped.to_grid @ other.warped.from_grid
        theirs = cv2.warpAffine(other.explained.astype(np.uint8), between[:2], self.warped.size)
        return _area(theirs & self.explained) / max(_area(self.explained), 1)

    def _weighed(self, amounts: Array, cosines: Array, sines: Array) -> float:
        """Edges that all run one way count for little, since a rim, a frame or an outline fits in many places."""
        votes = amounts / (np.hypot(cosines, sines) + TINY)
        resultant = np.hypot(cv2.blur(votes * cosines, SHAPE_WINDOW), cv2.blur(votes * sines, SHAPE_WINDOW))
        coherence = resultant / (cv2.blur(amounts, SHAPE_WINDOW) + TINY)
        template_area = self.warped.pair.template.area * self.warped.scale**2
        return float(((1 - coherence**2) * amounts * self._centrality).sum()) / template_area

    @cached_property
    def _centrality(self) -> Array:
        """A Tukey window over the grid. Banners, labels, scale bars and mounts keep to a picture's border."""
        down, across = (np.linspace(0, 1, side, dtype=np.float32) for side in self.explained.shape)
        return np.outer(*(np.minimum(np.minimum(along, 1 - along) / TAPER, 1) for along in (down, across))) ** 2

    @cached_property
    def _products(self) -> Array:
        return self.ours.cosines * self.theirs.cosines + self.ours.sines * self.theirs.sines


def explain(pair: Pair, fit: Fit) -> Explanation | None:
    """None if the two images barely overlap."""
    cleaned = replace(pair, template=pair.template.cached(_despeckled), scene=pair.scene.cached(_despeckled))
    warped = warped_pair(cleaned, fit, AREA)
    if warped is None:
        return None
    inner = warped.interior(BORDER)
    return Explanation(warped, _orientations(warped.template, inner), _orientations(warped.scene, inner))


def _area(mask: Array) -> int:
    return int(np.count_nonzero(mask))


def _floor(energies: Array) -> float:
    """The gradient energy below which there is only noise, or nothing to speak of."""
    if not len(energies):
        return NOISE_FLOOR**2
    return NOISE_FLOOR**2 + RELATIVE_FLOOR * float(energies.mean()) + GRAIN_FLOOR * quantile(energies, QUIETEST)


def _despeckled(picture: Picture) -> Picture:
    """Without grain and hot pixels. A large picture loses those as it shrinks."""
    if picture.area > SHRINKS_ENOUGH:
        return picture
    return replace(picture, grey=cv2.GaussianBlur(cv2.medianBlur(picture.grey, 3), (5, 5), 0))


def _orientations(grey: Array, valid: Array) -> _Orientations:
    across, down = slopes(cv2.GaussianBlur(grey.astype(np.float32), (5, 5), BLUR))
    across_squared, down_squared = across * across, down * down
    squared = across_squared + down_squared
    local = cv2.blur(squared, NORMALISING_WINDOW)
    gain = (valid > 0) / (local + np.float32(_floor(local[::4, ::4][valid[::4, ::4] > 0])))
    length = squared * gain
    cosines, sines = (across_squared - down_squared) * gain, 2 * across * down * gain
    return _Orientations(cosines, sines, cv2.blur(length * length, WINDOW))
