"""The two searches for a plain shift: of a template within a scene, and of two images that may overlap in part."""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from imreg.arrays import Array, corners_of, project
from imreg.images.colours import colours
from imreg.images.correlation import correlate, cross_correlation, peaks
from imreg.images.pair import Pair
from imreg.images.pattern import pattern
from imreg.images.pyramid import reduced
from imreg.images.resample import resized
from imreg.threads import each

TEMPLATE_AREA = 64**2  # pixels that a template keeps, unless the caller says otherwise
MOST_SCENE_AREA = 40e6  # pixels of the shrunken scene; a larger one is not searched
BAND_AREA = 1_000_000  # pixels that are correlated at a time
MOST_PEAKS = 1500
COLOUR_AREA = 16**2  # pixels; a smaller patch has the right shape somewhere in any scene, so its colour must count too


class Peaks(NamedTuple):
    """(n, 2) shifts from the template to the scene, the best first, and (n,) how well each correlates."""

    shifts: Array
    correlations: Array


NO_PEAKS = Peaks(np.empty((0, 2)), np.empty(0))


class TemplateSearch:
    """The normalised cross-correlation of the whole template at every place within the scene, both shrunk alike."""

    def __init__(self, pair: Pair, scale: float):
        self._pair, self._scale = pair, scale
        self._scene, self._to_scene = reduced(pair.scene, scale)
        self._weight, self._to_patch = resized(pair.template.cached(pattern).weight, scale)

    @property
    def is_possible(self) -> bool:
        fits_within = np.less_equal(self._weight.shape, self._scene.shape).all()
        return bool(fits_within and self._scene.size <= MOST_SCENE_AREA and self._weight.any())

    @property
    def patch_area(self) -> int:
        return self._weight.size

    def in_grey(self, blur: float = 0.0) -> Array:
        """The score at each place. A slight `blur`, in pixels, makes it tolerate a shift by half a pixel."""
        looks = [resized(look, self._scale)[0] for look in self._pair.template.cached(pattern).looks]
        height = len(self._weight)
        rows = max(BAND_AREA // self._scene.shape[1], 4 * height)

        def blurred(image: Array) -> Array:
            return cv2.GaussianBlur(image, (0, 0), blur) if blur else image

        def in_band(top: int) -> Array:
            band = blurred(centred(self._scene[top : top + rows + height - 1]))
            return np.maximum.reduce([correlate(band, blurred(look), self._weight) for look in looks])

        return np.vstack(each(in_band, range(0, len(self._scene) - height + 1, rows), 2))

    def in_colour(self, method: int) -> Array | None:
        """`cv2.matchTemplate` on the colours. None if either image has none, or the template has a mask."""
        ours, theirs = self._pair.template.cached(colours), self._pair.scene.cached(colours)
        if ours is None or theirs is None or not np.allclose(self._weight, 1, atol=0.01):
            return None
        scene = cv2.resize(theirs, self._scene.shape[::-1], interpolation=cv2.INTER_AREA)
        return cv2.matchTemplate(scene, resized(ours, self._scale)[0], method)

    def peaks(self, scores: Array, least: float = 0.0, count: int = MOST_PEAKS) -> Peaks:
        """The highest local maxima that lie a quarter of the template apart."""
        corners, correlations = peaks(scores, least, max(1, min(self._weight.shape) // 4), count)
        return Peaks(full_size_shifts(self._pair, corners, self._to_patch, self._to_scene), correlations)


def best_shifts(pair: Pair) -> Peaks:
    """The places that `cv2.matchTemplate` would find."""
    search = TemplateSearch(pair, pair.template.scale_for(TEMPLATE_AREA))
    if not search.is_possible:
        return NO_PEAKS
    scores = search.in_grey()
    if search.patch_area < COLOUR_AREA and (differences := search.in_colour(cv2.TM_SQDIFF_NORMED)) is not None:
        scores = np.minimum(scores, 1 - differences)
    return search.peaks(scores)


class OverlapSearch:
    """The correlation of two masked images at each shift that leaves more than `least_overlap` pixels in common.

    Attributes:
        low: the (x, y) shift, of the first image over the second, that [0, 0] of each array stands for.
        shared: the pixels in common at each shift.
        is_tried: the shifts that count.
    """

    def __init__(self, our_mask: Array, their_mask: Array, least_overlap: float, reach: Array | None = None):
        """The masks are 1 where a pixel counts. `reach` bounds the shift in x and y."""
        self.low = 1 - np.array(our_mask.shape[::-1]) if reach is None else -reach
        self._high = np.array(their_mask.shape[::-1]) - 1 if reach is None else reach
        self.shared = cross_correlation([their_mask], [our_mask], self.low, self._high)
        self.is_tried = self.shared > least_overlap

    def leave_out_shifts_within(self, radius: float) -> None:
        down, across = np.ogrid[self.low[1] : self._high[1] + 1, self.low[0] : self._high[0] + 1]
        self.is_tried &= np.hypot(across, down) > radius

    def scores(self, ours: Sequence[Array], theirs: Sequence[Array]) -> Array:
        """The sum of products over the root of the overlap, so that chance gives the same spread at every shift.

        The layers of both images have a mean of zero, and are zero where their masks are.
        """
        return cross_correlation(theirs, ours, self.low, self._high) * self.is_tried / np.sqrt(self.shared.clip(1))


def full_size_shifts(pair: Pair, shifts: Array, to_small_template: Array, to_small_scene: Array) -> Array:
    """(n, 2) shifts between two shrunken images, as shifts between the images themselves."""
    middle = corners_of(pair.template.shape).mean(axis=0)
    return project(np.linalg.inv(to_small_scene), shifts + project(to_small_template, middle[None])) - middle


def centred(grey: Array) -> Array:
    """The intensities scaled to run from -0.5 to 0.5, which keeps the sums of a float correlation accurate."""
    return grey / np.float32(255) - np.float32(0.5)
