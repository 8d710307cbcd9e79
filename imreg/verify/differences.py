"""Where two aligned images differ.

Real copies differ in stroke weight, focus and a pixel of misalignment, all along their edges. A defect or a look-alike
differs in one place by far more than elsewhere. So the allowance is measured on the pair, and each place is held to it.
"""

from dataclasses import replace

import cv2
import numpy as np

from imreg.arrays import Array, affine, corners_of, median, quantile
from imreg.geometry.transforms import Fit
from imreg.images.fields import regression, slopes
from imreg.images.graphic import stroke_width
from imreg.images.pair import Pair
from imreg.images.resample import covered
from imreg.refine.warped import WarpedPair, warped_pair

AREAS = 500**2, 1500**2  # pixels compared: for the verdict, and for the differences that the user is shown
BLUR = 0.6  # pixels; hides how the copy was resampled
# The allowed difference, as a fraction of the contrast, is a + b * sqrt(median residual at the edges), and at most c.
ALLOWANCE = 0.06, 1.2, 0.3
MOST_UNSEEN = 0.05  # the fraction of an exact template's edges that may be out of view
MOST_CROSSING = 0.3  # the fraction of the template's area that the ink of other objects may cross


def worst_difference(pair: Pair, fit: Fit) -> float:
    """The worst local difference divided by the allowance.

    Above 1, the content differs. Ink that belongs to another object is ignored.
    """
    warped = warped_pair(pair, fit, AREAS[0], with_padding=True)
    if warped is None or _unseen(pair, fit) > MOST_UNSEEN:
        return np.inf
    stroke = pair.template.cached(stroke_width) * warped.scale
    excess, expected, seen = _excess(warped, tolerance := 0.25 * stroke)
    if excess.max() > 1 and not warped.is_glyph:
        excess[_crossing(warped, expected, seen, tolerance)] = 0
    return float(cv2.GaussianBlur(excess, (0, 0), max(BLUR, 0.25 * stroke)).max())


def differing(pair: Pair, fit: Fit) -> list[Array]:
    """The (n, 2) outline in the template of each place that differs, the strongest first."""
    if (warped := warped_pair(pair, fit, AREAS[1], with_padding=True)) is None:
        return []
    excess = cv2.GaussianBlur(_excess(warped, 2.0)[0], (0, 0), 1.5)
    count, labels = cv2.connectedComponents(cv2.dilate(cv2.compare(excess, 0.5, cv2.CMP_GT), np.ones((5, 5), np.uint8)))
    strengths = np.bincount(labels.ravel(), (excess * (excess > 1)).ravel(), count)
    outlines = cv2.findContours(cv2.compare(labels, 0, cv2.CMP_GT), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]
    ranked = sorted(((strengths[labels[o[0, 0, 1], o[0, 0, 0]]], o[:, 0]) for o in outlines), key=lambda item: -item[0])
    return [warped.correspondences(outline, 0 * outline)[0] for strength, outline in ranked if strength > 0]


def _unseen(pair: Pair, fit: Fit) -> float:
    """The share of the template's edges that lie outside the scene, or under its mask."""
    template, scene = pair.template, pair.scene
    if scene.valid is None and pair.overlap_area(fit.matrix) > 0.999 * np.prod(corners_of(template.shape)[2]):
        return 0.0
    edges = cv2.morphologyEx(template.grey, cv2.MORPH_GRADIENT, None)
    shown = covered(scene.valid, scene.shape, np.linalg.inv(fit.matrix), template.shape[::-1])
    return (
        1 - cv2.sumElems(edges & shown)[0] / (cv2.sumElems(edges)[0] or 1.0) if edges.any() else 1 - shown.mean() / 255
    )


def _excess(warped: WarpedPair, tolerance: float) -> tuple[Array, Array, Array]:
    """Each pixel's difference divided by the allowance, and the two images that were compared.

    Edges may move by `tolerance` pixels.
    """
    expected, seen, blur = _equally_sharp(warped)
    contrast, slope = float(np.ptp(warped.values(expected))) + 1e-6, warped.values(np.hypot(*slopes(expected)))
    misfit = median(warped.values(np.abs(seen - expected))[slope >= 0.3 * slope.max()])
    excess = np.maximum(_beyond(seen, expected, tolerance), _beyond(expected, seen, tolerance))
    allowance = contrast * min(ALLOWANCE[0] + ALLOWANCE[1] * (misfit / contrast) ** 0.5, ALLOWANCE[2])
    return excess * (warped.interior(round(1.2 * blur)) > 0) / np.float32(allowance), expected, seen


def _equally_sharp(warped: WarpedPair) -> tuple[Array, Array, float]:
    """The template fitted to the scene's intensities, the scene, and the blur that was applied to the template.

    The sharper image is blurred to match the other. The template's blur is also how far the surroundings bleed into the
    place.
    """

    def compared(ours: float, theirs: float) -> tuple[float, Array, Array, float]:
        seen = warped.smoothed(warped.scene / np.float32(255), theirs)
        values, layers = warped.values(seen), [warped.values(warped.smoothed(layer, ours)) for layer in warped.layers]
        weights = np.ones_like(values)
        basis = np.array([*(layer - layer.mean() for layer in layers), *warped.coordinates, weights])
        for _ in range(2):
            fitted = regression(basis, values, weights) @ basis
            fitted = fitted.clip(values.min(), values.max())  # a bolder pen is wider, but no blacker than black
            residual = np.abs(values - fitted)
            weights = 1 / (1 + (residual / np.float32(quantile(residual, 0.8) + 0.1 * np.ptp(fitted) + 1e-6)) ** 4)
        expected = np.where(warped.valid, warped.image(fitted), warped.smoothed(warped.image(fitted), 1.0))
        return float(residual.mean() / (fitted.std() + 1e-9)), expected, seen, ours

    best, blurs = compared(BLUR, BLUR), (0.9, 1.3, 1.9, 2.7, 4.0)
    for options in [(blur, BLUR) for blur in blurs], [(BLUR, blur) for blur in blurs]:
        start = best
        for ours, theirs in options:
            if (option := compared(ours, theirs))[0] > 0.98 * best[0]:
                break
            best = option
        if best is not start:
            break
    return best[1:]


def _beyond(image: Array, other: Array, tolerance: float) -> Array:
    """By how much each pixel lies outside the values that `other` has within `tolerance` pixels of it."""
    disc, low, high = cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3)), other, other
    for step in range(int(tolerance) + 1):
        part, kernel = np.float32(min(tolerance - step, 1)), np.ones((3, 3), np.uint8) if step % 2 else disc
        low, high = low + part * (cv2.erode(low, kernel) - low), high + part * (cv2.dilate(high, kernel) - high)
    return np.maximum(np.maximum(image - high, low - image), 0)


def _crossing(warped: WarpedPair, expected: Array, seen: Array, tolerance: float) -> Array:
    """Where there is ink of something that lies mostly outside the graphic: a neighbour, a wall, a part on top."""
    ground = median(np.concatenate([expected[0], expected[-1], expected[:, 0], expected[:, -1]]))
    ink = max(expected.min(), expected.max(), key=lambda value: abs(value - ground))
    (width, height), margin = warped.size, max(warped.size) // 2
    wider = replace(
        warped, to_grid=affine(1.0, (margin, margin)) @ warped.to_grid, size=(width + 2 * margin, height + 2 * margin)
    )
    wide = wider.scene / np.float32(255)
    inked, own = ((image - ground) / (ink - ground + 1e-9) > 0.5 for image in (wide, expected))
    count, parts = cv2.connectedComponents(inked.astype(np.uint8))
    inner = parts[margin:-margin, margin:-margin]
    outside = np.bincount(parts.ravel(), minlength=count) - np.bincount(inner.ravel(), minlength=count)
    is_foreign = outside > np.bincount(inner[~own], minlength=count) / 2
    foreign = is_foreign[inner] & (inner > 0) & ~own
    if foreign.mean() > MOST_CROSSING:
        return np.zeros_like(own)
    reach = 2 * (int(tolerance) + 3) + 1
    is_added = (seen - expected) * (ink - ground) > 0
    return (cv2.dilate(foreign.astype(np.uint8), np.ones((reach, reach), np.uint8)) > 0) & is_added
