"""Showing a fixed bar once.

A bar across the direction of travel is covered by the next image. One along it is not: a strip of micrographs would
repeat its scale bar, and a scrolled page its menu. So one image keeps each bar, and the others show its plain ground.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import cv2
import numpy as np

from imreg.arrays import Array
from imreg.mosaics.fixed import SAME, FixedPattern, at_size
from imreg.mosaics.layout import Layout
from imreg.mosaics.thumbnails import Image, Overlap

OUTWARDS = np.array([(0, -1), (1, 0), (0, 1), (-1, 0)])  # from the top, the right, the bottom and the left
BLURRED = 3  # pixels of a sketch within which a bar's edge lies
LEVEL = 2.0  # pixels within which two images reach equally far out


@dataclass(frozen=True, eq=False)
class Bar:
    """One side's bar. `side` counts the quarter turns of `np.rot90` that bring it to the top.

    Attributes:
        area, marks: masks of a sketch's size, of all of it and of what stands out from its ground.
        keeper: the image that shows it, which is the one that lies farthest out on its side.
        insets: for each image, the pixels by which it lies less far out.
    """

    side: int
    area: Array
    marks: Array
    keeper: int
    insets: dict[int, float]

    def wiped(self, image: Image) -> Image:
        """The image with the bar's marks in the median colour of their row, or of their column."""
        samples = image.raster.samples.copy()
        marks = np.rot90(at_size(self.marks, samples.shape), self.side)
        rows = np.rot90(samples, self.side)
        for row in np.flatnonzero(marks.any(axis=1)):
            rows[row, marks[row]] = np.median(rows[row], axis=0)
        return Image(replace(image.raster, samples=samples), image.valid)

    def is_burnt_in(self, overlaps: Iterable[Overlap]) -> bool | None:
        """Whether other images lack the marks where they show the same place. None if no overlap holds a mark.

        The rows of a table that has scrolled by whole rows stay in place too, but the other images have them.
        """
        from_ground = from_neighbour = 0.0
        for overlap in overlaps:
            values = overlap.own.values
            ground = np.median(values, axis=1 - self.side % 2, keepdims=True)
            is_marked = at_size(self.marks, values.shape)[overlap.window] & overlap.is_shared
            from_ground += np.abs(values - ground)[overlap.window][is_marked].sum()
            from_neighbour += np.abs(values[overlap.window] - overlap.seen(overlap.other.values))[is_marked].sum()
        return bool(from_neighbour > from_ground / 2) if from_ground else None


def bars_of(pattern: FixedPattern, layout: Layout, images: list[int]) -> list[Bar]:
    """The bars in the frame of these images."""
    middles = np.array([layout.to_mosaic(layout.centres[image], image) for image in images])
    bars = []
    for side, thickness in enumerate(pattern.bars):
        if not thickness:
            continue
        area = np.zeros_like(pattern.mask)
        np.rot90(area, side)[: thickness + 1] = True  # with the row that holds its edge
        # The corners belong to the bars beside it as well, so they stay as they are.
        start, end = pattern.bars[side - 1] + BLURRED, pattern.bars[(side + 1) % 4] + BLURRED
        marks = np.zeros_like(area)
        window = np.s_[:thickness, start : np.rot90(area, side).shape[1] - end]
        np.rot90(marks, side)[window] = _stands_out(np.rot90(pattern.usual, side)[window])
        reach = middles @ OUTWARDS[side]
        farthest = np.flatnonzero(reach > reach.max() - LEVEL)
        keeper = images[farthest[middles[farthest].sum(axis=1).argmin()]]
        insets = dict(zip(images, (reach.max() - reach).tolist(), strict=True))
        bars.append(Bar(side, area, marks & pattern.is_unchanged, keeper, insets))
    return bars


def _stands_out(bar: Array) -> Array:
    if not bar.size:
        return np.zeros(bar.shape, bool)
    differs = np.abs(bar - np.median(bar, axis=1, keepdims=True)) > SAME
    return cv2.dilate(np.ascontiguousarray(differs).view(np.uint8), None) > 0
