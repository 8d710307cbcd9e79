"""Making overlapping images agree in brightness: a gain for each, one shading for all, and a smooth remainder.

Where two images show one point, log I - log J = g_i - g_j + F(p) - F(q). The shading F is a polynomial in the place on
the sensor. Narrow overlaps hardly constrain its middle, so in a planar mosaic the intensity gradients that all images
share are used too, weighted by how well the images agree. Gains and shading are solved for together, band by band.
"""

from typing import NamedTuple

import cv2
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from imreg.arrays import Array, spread
from imreg.mosaics.layout import STAGES, Layout
from imreg.mosaics.thumbnails import Overlap, Thumbnail

# Each overlap gives up to SAMPLES samples. With many overlaps they share ALL_SAMPLES, down to LEAST_SAMPLES each.
SAMPLES, ALL_SAMPLES, LEAST_SAMPLES = 200, 50_000, 12
# The weight of the prior that holds each gain at 1, as a number of samples. It is stronger for a camera, whose exposure
# follows the scene: undoing all of that would clip the picture.
STAGE_PRIOR, CAMERA_PRIOR = 0.5, 25.0
# Ridge weights for the shading's radial terms and for its other terms, as fractions of the samples' total weight.
VIGNETTING_PRIOR, SHADING_PRIOR = 2e-5, 2e-3
DEGREE, CELLS = 5, 24  # the shading polynomial's degree, and the cells per side of the grid on which it is evaluated
NOISE = 0.03  # the noise of a sample's log intensity, which sets the relative weight of the shared gradients
STEEPEST = 0.15  # log intensity per cell; a steeper gradient in all tiles is a burnt-in scale bar or a border
MOST_SHADING = np.log(3)
SMOOTHNESS = 0.03  # the sigma of the blur in `remainder`, as a fraction of a thumbnail's side
_POWERS = np.array([(x, y) for x in range(DEGREE + 1) for y in range(DEGREE + 1 - x) if x + y])


class Samples(NamedTuple):
    """Points seen in two images: the (n, 2) image numbers, the differences of the shading terms, and both values."""

    images: Array
    terms: Array
    ours: Array
    theirs: Array


def samples_of(overlap: Overlap, pair: tuple[int, int], overlaps: int) -> Samples:
    """Sample one overlap. `overlaps` is the number in the whole mosaic, which share ALL_SAMPLES."""
    count = max(min(ALL_SAMPLES // overlaps, SAMPLES), LEAST_SAMPLES)
    rows, columns = (axis[spread(len(axis), count)] for axis in np.nonzero(overlap.is_shared))
    points = np.column_stack([columns + overlap.window[1].start, rows + overlap.window[0].start])
    terms = _terms(points, overlap.own.valid.shape) - _terms(overlap.places[rows, columns], overlap.other.valid.shape)
    values = overlap.own.values[overlap.window][rows, columns], overlap.seen(overlap.other.values)[rows, columns]
    return Samples(np.tile(pair, (len(rows), 1)), terms, *values)


class Gains:
    """What each pixel of each image is to be multiplied by. Values near the `ceiling` may have been clipped."""

    def __init__(self, layout: Layout, thumbnails: dict[int, Thumbnail], parts: list[Samples], ceiling: float):
        first, count = next(iter(thumbnails.values())), len(layout.shapes)
        self._ceiling = np.float32(ceiling)
        self._logarithms = np.zeros((count + len(_POWERS) + 2, first.values.shape[2]))
        cells = (np.dstack(np.meshgrid(*[np.arange(CELLS) + 0.5] * 2)) / CELLS) * first.valid.shape[::-1] - 0.5
        terms = _terms(cells, first.valid.shape)
        for band in range(first.values.shape[2]) if parts else ():
            self._logarithms[:, band] = _solved(
                parts, band, layout, ceiling, _shading_prior(layout, thumbnails, band, terms)
            )
        shading = terms @ self._logarithms[count:]
        self._shading = (shading - shading.mean(axis=(0, 1))).clip(-MOST_SHADING, MOST_SHADING)

    def of(self, image: int, shape: tuple[int, ...]) -> Array:
        """An image's (h, w, bands) gains, at the pixels of a thumbnail of this shape."""
        bands = np.exp(-self._shading - self._logarithms[image]).astype(np.float32).transpose(2, 0, 1)
        return np.dstack([cv2.resize(band, shape[1::-1], interpolation=cv2.INTER_CUBIC) for band in bands])

    def applied(self, values: Array, gains: Array) -> Array:
        """The values times their gains. A highlight that was clipped stays white, since its true value is unknown."""
        if np.isfinite(self._ceiling):
            gains = gains + np.maximum(1 - gains, 0) * np.square(np.square(np.square(values / self._ceiling))).clip(
                max=1
            )
        return np.minimum(values * gains, self._ceiling)


def _solved(
    parts: list[Samples], band: int, layout: Layout, ceiling: float, shading: tuple[Array, Array, Array]
) -> Array:
    """The gains' logarithms, and then the shading's coefficients."""
    images, terms, ours, theirs = map(
        np.concatenate, zip(*((p.images, p.terms, p.ours[:, band], p.theirs[:, band]) for p in parts), strict=True)
    )
    count, firmness = len(layout.shapes), STAGE_PRIOR if layout.model in STAGES else CAMERA_PRIOR
    is_sound = (np.minimum(ours, theirs) > 0) & (np.maximum(ours, theirs) < 0.9 * ceiling)
    if is_sound.sum() <= len(is_sound) / 10:
        return np.zeros(count + terms.shape[1])
    rows, ratios = np.arange(len(images)), np.log(np.where(is_sound, ours, 1) / np.where(is_sound, theirs, 1))
    own, other = (sparse.csr_array((np.ones(len(rows)), (rows, side)), (len(rows), count)) for side in images.T)
    design = sparse.hstack([own - other, sparse.csr_array(terms)], "csr")
    weights = trust = is_sound * np.minimum(np.minimum(ours, theirs) / np.median(ours[is_sound]), 1) ** 2
    ridge, normal, pull = shading
    prior = sparse.block_diag(
        [firmness * sparse.eye_array(count), sparse.csr_array(np.diag(ridge * trust.sum()) + normal)]
    )
    for _ in range(4):  # reweighted under a Cauchy loss, so that moving objects count as outliers
        weighted = design.T * weights
        solution = spsolve((weighted @ design + prior).tocsc(), weighted @ ratios + np.pad(pull, (count, 0)))
        misses = np.abs(design @ solution - ratios)
        weights = trust / (1 + (misses / (3 * np.median(misses[is_sound]) + 0.01)) ** 2)
    return solution


def _shading_prior(
    layout: Layout, thumbnails: dict[int, Thumbnail], band: int, terms: Array
) -> tuple[Array, Array, Array]:
    """Each term's ridge weight, and normal equations that pull the shading's gradient to the images' median one.

    The gradients are used only in a planar mosaic, and only along an axis on which the images are spread out. Across a
    single strip the specimen itself may look alike in all images, as the sky does in a panorama. A linear term of the
    shading cannot be told from a ramp in the gains, and is the likelier cause, so along such an axis its ridge is weak.
    """
    ridge, images = np.repeat([VIGNETTING_PRIOR, SHADING_PRIOR], [2, len(_POWERS)]), list(thumbnails)
    normal, pull = np.zeros((len(ridge),) * 2), np.zeros(len(ridge))
    if layout.is_turning or len(images) < 4 or np.ptp(layout.shapes[images], axis=0).any():
        return ridge, normal, pull
    bands = (np.ascontiguousarray(thumbnail.values[..., band]) for thumbnail in thumbnails.values())
    logarithms = np.log(
        np.maximum([cv2.resize(one, (CELLS, CELLS), interpolation=cv2.INTER_AREA) for one in bands], 1e-20)
    )
    places = np.array([layout.to_mosaic(layout.centres[image], image) for image in images])
    for axis in np.flatnonzero(np.ptp(places, axis=0)[::-1] > layout.shapes[images[0]] / 2):
        steps, design = np.diff(logarithms, axis=1 + axis), np.diff(terms, axis=axis).reshape(-1, len(ridge))
        usual = np.median(steps, axis=0)
        variances = (1.85 * np.median(np.abs(steps - usual), axis=0)) ** 2 / len(steps) + 0.002**2  # of that median
        weights = ((np.abs(usual) < STEEPEST) * NOISE**2 / (variances + np.median(variances))).ravel() + 1e-12
        design -= np.average(design, axis=0, weights=weights)
        normal, pull = normal + design.T * weights @ design, pull + design.T * weights @ usual.ravel()
        ridge[2 + _POWERS.tolist().index([axis, 1 - axis])] = VIGNETTING_PRIOR
    return ridge, normal, pull


def remainder(thumbnail: Thumbnail, overlaps: list[Overlap]) -> Array:
    """(h, w, bands) to add to an image, so that its low frequencies fade into those of its neighbours.

    This is two-band blending, in which the detail is cut at a seam. Where the images agree, nothing is added.
    """
    total, weight = np.zeros_like(thumbnail.values), thumbnail.depth + np.float32(1e-6)
    blur = SMOOTHNESS * thumbnail.valid.size**0.5
    for overlap in (overlap for overlap in overlaps if overlap.is_shared.any()):
        differences = overlap.seen(overlap.other.values) - thumbnail.values[overlap.window]
        oddness = np.abs(differences - np.median(differences[overlap.is_shared], axis=0)).mean(axis=2)
        usual = 4 * np.median(oddness[overlap.is_shared]) + np.float32(1e-12)
        trust = overlap.is_shared / (1 + (np.minimum(oddness, 100 * usual) / usual) ** 4)
        smooth = np.dstack([cv2.GaussianBlur(band * trust, (0, 0), blur) for band in np.moveaxis(differences, 2, 0)])
        share = overlap.seen(overlap.other.depth) * overlap.is_shared
        total[overlap.window] += (
            smooth * (share / (cv2.GaussianBlur(trust, (0, 0), blur) + np.float32(0.01)))[..., None]
        )
        weight[overlap.window] += share
    return total / weight[..., None]


def _terms(points: Array, shape: tuple[int, ...]) -> Array:
    """The shading's basis at these points: the radius to the powers 2 and 4, for vignetting, then every monomial."""
    offsets = 2 * points + 1 - shape[::-1]
    squares, across = np.square(offsets).sum(axis=-1, keepdims=True) / np.square(shape).sum(), offsets / shape[::-1]
    powers = np.cumprod(np.stack([np.ones_like(across), *[across] * DEGREE], axis=-1), axis=-1)
    return np.concatenate(
        [squares, squares**2 / 2, powers[..., 0, _POWERS[:, 0]] * powers[..., 1, _POWERS[:, 1]]], axis=-1
    )
