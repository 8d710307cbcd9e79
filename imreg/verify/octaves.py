"""The overlap of two aligned images as a pyramid, compared octave by octave from coarse to fine."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import cv2
import numpy as np

from imreg.arrays import Array
from imreg.geometry.limits import magnification
from imreg.geometry.transforms import Fit
from imreg.images.fields import gradient_fields
from imreg.images.pair import Pair
from imreg.native.field_correlation import Reference
from imreg.refine.warped import LEAST_SIDE, WarpedPair, warped_pair
from imreg.threads import both
from imreg.verify.agreement import best_agreement

# The smaller image is compared at this many pixels in the finest octave. A partial overlap gets proportionally fewer.
AREA = 400**2
MOST_SHARE = 2.0  # the box around a turned overlap can hold up to this many times the image's pixels
OCTAVES, FINE_OCTAVES = 5, 2
TWO_GRIDS = 160**2  # pixels; from this area on, it is quicker to warp the coarse octaves onto a grid of their own
TWO_THREADS = 250**2  # pixels; from this area on, each image is worth a thread
SAME_RESOLUTION = 0.8  # the ratio of areas from which the scene is as fine as the template
LEAST_HALVED = 3 * LEAST_SIDE  # pixels; an octave with a shorter side is not halved again
WHOLLY_VALID = 0.9  # the share of a coarse pixel that must be valid


class Octave(NamedTuple):
    """What the measure needs of an `Agreement`."""

    significance: float
    correlation: float
    repetition: float
    coverage: float


def octaves_of(pair: Pair, fit: Fit) -> tuple[Iterator[Octave], Iterator[Octave]]:
    """The coarse octaves and the fine ones. No pixel is touched until an octave is asked for.

    A small overlap is cheap throughout, so all its octaves count as coarse.
    """
    sides = np.ptp(pair.overlap_outline(fit.matrix), axis=0) + 1
    box_area = float(sides.prod())
    area_ratio = magnification(fit) ** 2
    smaller_image = min(pair.template.area, pair.scene.area / area_ratio)
    most = AREA * min(box_area / smaller_image, MOST_SHARE)
    area = min(most, box_area if area_ratio > SAME_RESOLUTION else box_area * area_ratio)

    shorter_side = np.sqrt(area * sides.min() / sides.max())
    if area < TWO_GRIDS or shorter_side < LEAST_SIDE * 2 ** (OCTAVES - 1):
        return _on_grid(pair, fit, most, range(OCTAVES)), iter(())
    # The coarse grid is octave 1. It is only halved, so that all the coarse octaves are smoothed alike.
    coarse = _on_grid(pair, fit, area / 4, range(FINE_OCTAVES - 1, OCTAVES - 1))
    return coarse, _on_grid(pair, fit, most, range(FINE_OCTAVES))


def significance_within(warped: WarpedPair, part: Array) -> float:
    """The sum over the octaves on the part of the grid that a boolean mask gives."""
    masks = _masks(part.astype(np.float32), OCTAVES - 1)
    ours, theirs = _Pyramid(warped.template, masks), _Pyramid(warped.scene, masks)
    return sum(octave.significance for octave in _compared(ours, theirs, finest=0))


def _on_grid(pair: Pair, fit: Fit, area: float, levels: range) -> Iterator[Octave]:
    """These levels of the pyramid on a grid of at most `area` pixels. Those that are too small are skipped."""
    warped = warped_pair(pair, fit, area)
    if warped is None:
        return
    ours = _template_pyramid(warped, levels.stop)
    yield from _compared(ours, _Pyramid(warped.scene, ours.masks), levels.start)


def _compared(ours: "_Pyramid", theirs: "_Pyramid", finest: int) -> Iterator[Octave]:
    for level in reversed(range(finest, len(ours.masks))):
        if cv2.countNonZero(ours.masks[level]) >= LEAST_SIDE**2:
            is_large = ours.masks[level].size > TWO_THREADS
            best = best_agreement(*both(partial(ours.reference, level), partial(theirs.fields, level), is_large))
            yield Octave(best.significance, best.correlation, best.repetition, best.coverage)


class _Pyramid:
    """One image of a warped pair at each level. A level's gradient fields are made when they are first needed."""

    def __init__(self, image: Array, masks: list[Array]):
        self.masks = masks
        self._images = [image.astype(np.float32)]
        self._references: dict[int, Reference] = {}
        for _ in masks[1:]:
            self._images.append(cv2.pyrDown(self._images[-1]))

    def fields(self, level: int) -> Array:
        return gradient_fields(self._images[level], self.masks[level])

    def reference(self, level: int) -> Reference:
        """The fields, kept for the next comparison."""
        if level not in self._references:
            self._references[level] = Reference(self.fields(level))
        return self._references[level]


def _template_pyramid(warped: WarpedPair, levels: int) -> _Pyramid:
    """The latest is kept with the template, since all its copies that are wholly in view share one grid."""
    if warped.is_glyph:  # it takes its ground from the scene
        return _Pyramid(warped.template, _masks(warped.mask, levels))
    latest = warped.pair.template.cached(_latest_pyramid, levels)
    grid = warped.to_grid.astype(np.float32).tobytes(), warped.size, warped.valid.tobytes()
    pyramid = latest.get(grid)
    if pyramid is None:
        pyramid = _Pyramid(warped.template, _masks(warped.mask, levels))
        latest.clear()
        latest[grid] = pyramid
    return pyramid


def _latest_pyramid(_template: object, _levels: int) -> dict[object, _Pyramid]:
    return {}


def _masks(mask: Array, levels: int) -> list[Array]:
    """At each level, 1 where a gradient reads only valid pixels."""
    shares = [mask]
    while len(shares) < levels and min(shares[-1].shape) >= LEAST_HALVED:
        shares.append(cv2.pyrDown(shares[-1]))
    return [cv2.erode(cv2.threshold(share, WHOLLY_VALID, 1, cv2.THRESH_BINARY)[1], None) for share in shares]
