"""Making overlapping images agree in brightness and colour, and doing no harm.

One shading for all images is removed, and then a gain for each. Either is applied only as far as it predicts cells that
were held out of its fit, so images that already agree are left as they are. No correction drives a value into clipping.
"""

from typing import NamedTuple

import cv2
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from imreg.arrays import Array
from imreg.files.rasters.raster import Raster
from imreg.mosaics.layout import STAGES, Layout
from imreg.mosaics.overlap_cells import NEARLY_CLIPPED, Ratios, confirmed_share, ratios_in, robust_weights
from imreg.mosaics.shading import NODES, shading_of
from imreg.mosaics.thumbnails import Overlap, Thumbnail

# The weight of the prior that holds each gain at 1, in overlaps. It is stronger for a camera, whose exposure follows
# the scene: undoing all of that would leave one end of the picture burnt out and the other black.
STAGE_PRIOR, CAMERA_PRIOR = 0.0025, 0.3
MOST_CHANGE = 0.25  # the logarithm of a camera's gain stays within this; blending does the rest, near the seams only
COLOUR_PRIOR = 5.0  # times that, for a change of colour, which the eye forgives less
LEAST_EXPLAINED = 0.2  # of the variance of the held-out cells' ratios
LEAST_STEP = 0.005  # gains that even out no larger step than this do not show, and resampling can cause it
PINNED = 1e4  # the weight that holds a gain at its bound
HIGHLIGHTS = 0.9  # the quantile of an image's values that no gain may take past the ceiling
KEPT_ROOM = 0.4  # of a value's distance from black and from white, that each correction leaves
WHITENESS = 12  # the power of a value over the ceiling that says how far it counts as clipped


class Tones(NamedTuple):
    """What the samples mean: the value at which they clip, which may be infinite, and whether they are RGB."""

    ceiling: float
    is_rgb: bool

    @classmethod
    def of(cls, kind: Raster, thumbnails: dict[int, Thumbnail]) -> "Tones":
        dtype = kind.samples.dtype
        is_rgb = kind.colour == "rgb" and kind.bands == 3 + (kind.alpha is not None)
        if dtype.kind == "u":
            return cls(2.0 ** (kind.bits or 8 * dtype.itemsize) - 1, is_rgb)
        is_unit = all(one.values.min() >= 0 and one.values.max() <= 1 + 1e-5 for one in thumbnails.values())
        return cls(1.0 if is_unit and dtype.kind == "f" else np.inf, is_rgb)

    def scaled(self, values: Array, gains: Array) -> Array:
        """(h, w, bands) values times their gains. White that was clipped stays white: its true value is unknown."""
        if np.isinf(self.ceiling):
            return values * gains
        darkest = _least_band(values) if self.is_rgb else values
        whiteness = cv2.pow((darkest / self.ceiling).clip(0, 1), WHITENESS).reshape(darkest.shape)
        wanted = values * (gains + np.maximum(1 - gains, 0) * whiteness)
        allowed = self._short_of_white(wanted, values)
        if not self.is_rgb:
            return allowed
        # All three bands are held back alike, or a blue sky would turn cyan.
        return wanted * _least_band(np.divide(allowed, wanted, out=np.ones_like(wanted), where=allowed < wanted))

    def shifted(self, values: Array, offsets: Array) -> Array:
        if np.isinf(self.ceiling):
            return values + offsets
        return self._short_of_white(np.maximum(values + offsets, KEPT_ROOM * values), values)

    def is_burnt(self, values: Array) -> Array:
        """The (h, w) mask of the pixels that are clipped in every band."""
        return values.min(axis=2) > NEARLY_CLIPPED * self.ceiling

    def most_gain(self, values: Array) -> float:
        """The gain that would begin to burn out an image's highlights. `values` are its (h, w, bands)."""
        brightest = values[::3, ::3].max(axis=2)
        unclipped = brightest[(brightest > 0) & (brightest < self.ceiling)]
        return self.ceiling / np.quantile(unclipped, HIGHLIGHTS) if unclipped.size else np.inf

    def _short_of_white(self, corrected: Array, values: Array) -> Array:
        return np.minimum(corrected, np.maximum(self.ceiling - KEPT_ROOM * (self.ceiling - values), values))


def _least_band(colours: Array) -> Array:
    """(h, w, 1), many times as fast as `min` along so short an axis."""
    return np.minimum(np.minimum(colours[..., :1], colours[..., 1:2]), colours[..., 2:])


class Gains:
    """What each pixel of each image is to be multiplied by."""

    def __init__(self, layout: Layout, thumbnails: dict[int, Thumbnail], pairs: list[tuple[int, int]], tones: Tones):
        components = next(iter(thumbnails.values())).values.shape[2] + tones.is_rgb
        shading = np.zeros((NODES, NODES, components))
        exposures = np.zeros((len(layout.shapes), components))
        parts = [
            ratios_in(Overlap(layout, thumbnails, *pair), number, len(pairs), *tones)
            for number, pair in enumerate(pairs)
        ]
        if parts:
            every = Ratios(*map(np.concatenate, zip(*parts, strict=True)))
            for index in np.flatnonzero(every.weights.any(axis=0)).tolist():
                shading[..., index], exposures[:, index] = _solved(every, index, layout, thumbnails, pairs, tones)
        if tones.is_rgb:  # from the brightness and the departures from it, to the bands
            shading = shading[..., :1] + shading[..., 1:]
            exposures = exposures[:, :1] + exposures[:, 1:]
        self._shading = shading
        self._exposures = exposures

    def of(self, image: int, shape: tuple[int, ...]) -> Array | None:
        """An image's (h, w, bands) gains, at the pixels of a thumbnail of this shape. None if they are all 1."""
        logarithms = self._shading + self._exposures[image]
        if not logarithms.any():
            return None
        bands = np.exp(-logarithms).astype(np.float32).transpose(2, 0, 1)
        return np.dstack([cv2.resize(band, shape[1::-1], interpolation=cv2.INTER_CUBIC) for band in bands])


def _solved(
    every: Ratios,
    index: int,
    layout: Layout,
    thumbnails: dict[int, Thumbnail],
    pairs: list[tuple[int, int]],
    tones: Tones,
) -> tuple[Array, Array]:
    """For one component of the light, the logarithms of the shading and of each image's exposure."""
    is_stage = layout.model in STAGES
    is_colour = tones.is_rgb and index > 0
    stiffness = STAGE_PRIOR if is_stage else CAMERA_PRIOR
    least = np.full(len(layout.shapes), -np.inf)
    bands = slice(None) if tones.is_rgb else slice(index, index + 1)
    images = {image: thumbnail.values[..., bands] for image, thumbnail in thumbnails.items()}
    if is_colour:
        stiffness *= COLOUR_PRIOR
    else:
        least[list(images)] = -np.log([tones.most_gain(values) for values in images.values()])
    shading, rest = shading_of(every.component(index), layout, images, is_colour)
    exposures = _confirmed_exposures(rest, np.array(pairs), stiffness, least)
    return shading, exposures if is_stage else MOST_CHANGE * np.tanh(exposures / MOST_CHANGE)


def _confirmed_exposures(ratios: Ratios, pairs: Array, stiffness: float, least: Array) -> Array:
    """The logarithm of each image's exposure, which is to be divided out, and so must not be under `least`.

    A chain of images has no overlap to spare, so halves of overlaps are held out.
    """
    count = len(least)
    rows = np.arange(len(pairs))
    own, other = (sparse.csr_array((np.ones(len(rows)), (rows, side)), (len(rows), count)) for side in pairs.T)
    design = own - other
    firmness = np.full(count, stiffness)
    targets = np.zeros(count)

    def fitted(weights: Array) -> Array:
        totals = np.bincount(ratios.overlaps, weights, len(pairs))
        weighted = design.T * (totals / max(totals.max(), 1e-12))
        means = ratios._replace(weights=weights).means(ratios.values, len(pairs))
        return spsolve(
            (weighted @ design + sparse.diags_array(firmness)).tocsc(), weighted @ means + firmness * targets
        )

    robust = ratios
    for _ in range(3):
        misses = ratios.values - robust.means(ratios.values, len(pairs))[ratios.overlaps]
        robust = ratios._replace(weights=robust_weights(ratios.weights, misses))
    gains = fitted(robust.weights)
    while (is_burnt := (gains < least) & (firmness < PINNED)).any():  # hold the worst at their bounds; the rest darken
        excess = np.where(is_burnt, least - gains, 0)
        is_worst = excess >= excess.max() / 2
        firmness[is_worst] = PINNED
        targets[is_worst] = least[is_worst]
        gains = fitted(robust.weights)
    if np.abs(design @ gains).max() < LEAST_STEP:
        return np.zeros(count)
    by_half = np.array([design @ fitted(robust.weights * (ratios.halves != half)) for half in (0, 1)])
    predicted = by_half[ratios.halves, ratios.overlaps]
    return gains * confirmed_share(ratios.values, predicted, robust.weights, LEAST_EXPLAINED)
