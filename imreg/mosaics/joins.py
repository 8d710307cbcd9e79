"""All that a block of the picture needs to know of the other images, worked out on thumbnails."""

from collections import defaultdict
from collections.abc import Callable

import cv2
import numpy as np

from imreg.arrays import Array
from imreg.mosaics.bars import Bar, bars_of
from imreg.mosaics.blending import BAND, Offsets, offsets_of
from imreg.mosaics.fixed import SAMPLED, FixedPattern, at_size
from imreg.mosaics.layout import Layout
from imreg.mosaics.photometry import Gains, Tones
from imreg.mosaics.seams import along_seam, cut, outvoted
from imreg.mosaics.thumbnails import FIXED, FREE, Overlap, Thumbnail
from imreg.threads import each

FALLBACK = 1e-6  # an image's weight outside its seams, so that it still fills any holes in the image that won there
LEAST_ALIKE = 3  # images whose common mark is no chance, even if no overlap confirms it


class Joins:
    """The seams, and with `tones` the corrections too. Each field has the size of its image's thumbnail.

    Attributes:
        weights: each image's, which is high within its seams.
        offsets: what blending adds to each image, or None.
        wiped: for each image, the bars whose marks another image shows.
    """

    def __init__(
        self,
        layout: Layout,
        thumbnails: dict[int, Thumbnail],
        fixed: tuple[FixedPattern, list[int]] | None,
        tones: Tones | None,
        advance: Callable[[str], None],
    ):
        """`fixed` is what is fixed in the frame, with the images that have that frame."""
        self._layout = layout
        self.thumbnails = thumbnails
        self._pairs = list(layout.overlaps(np.array(list(thumbnails))))
        self._neighbours: dict[int, list[int]] = defaultdict(list)
        for first, second in self._pairs:
            self._neighbours[first].append(second)
            self._neighbours[second].append(first)
        self.wiped: dict[int, list[Bar]] = defaultdict(list)
        if fixed is not None:
            self._set_aside(*fixed)
        self._gains = None if tones is None else self._evened(tones)
        self._masks = self._cut(advance)
        self.offsets = {} if tones is None else dict(zip(thumbnails, each(self._offsets, thumbnails, 2), strict=True))
        self.weights = {
            image: cv2.blur(mask * np.float32(1), (3, 3)) ** 2 + FALLBACK * (thumbnails[image].depth + 1)
            for image, mask in self._masks.items()
        }

    def gains(self, image: int) -> Array | None:
        return None if self._gains is None else self._gains.of(image, self.thumbnails[image].valid.shape)

    def worst_place(self, first: int, second: int) -> Array | None:
        """The (x, y) on the mosaic where two images differ most along their seam; None if they do not meet."""
        overlap = self._overlap(first, second)
        is_near = along_seam(overlap, self._masks[first], self._masks[second], 3)
        if not is_near.any():
            return None
        differences = np.abs(overlap.own.values[overlap.window] - overlap.seen(overlap.other.values)).mean(axis=2)
        # The depth keeps the place away from the picture's edge, where there would be little to see.
        scores = (cv2.blur(differences * overlap.is_free, (5, 5)) + 1e-9) * np.sqrt(overlap.own.depth[overlap.window])
        row, column = np.unravel_index(np.where(is_near, scores, -1).argmax(), scores.shape)
        place = np.array([column + overlap.window[1].start, row + overlap.window[0].start])
        return self._layout.to_mosaic(overlap.own.to_full(place), first)

    def _overlap(self, image: int, neighbour: int) -> Overlap:
        return Overlap(self._layout, self.thumbnails, image, neighbour)

    def _set_aside(self, pattern: FixedPattern, images: list[int]) -> None:
        """Mark what is fixed, so that it shows only where no image has anything else."""
        shape = self.thumbnails[images[0]].valid.shape
        bars = bars_of(pattern, self._layout, images)
        for image in images:
            standing = np.where(at_size(pattern.mask, shape), FIXED, FREE).astype(np.float32)
            for bar in bars:
                if bar.keeper != image:  # the farther within the picture a bar lies, the more it is out of place
                    standing[at_size(bar.area, shape)] /= 2 + bar.insets[image]
            self.thumbnails[image].standing = standing
        for bar in bars:
            if not bar.marks.any():
                continue
            overlaps = (self._overlap(image, other) for image in images[:SAMPLED] for other in self._neighbours[image])
            is_burnt_in = bar.is_burnt_in(overlaps)
            if is_burnt_in or (is_burnt_in is None and len(images) >= LEAST_ALIKE):
                for image in set(images) - {bar.keeper}:
                    self.wiped[image].append(bar)

    def _evened(self, tones: Tones) -> Gains:
        """Solve for the gains, and apply them to the thumbnails."""
        gains = Gains(self._layout, self.thumbnails, self._pairs, tones)
        for image, thumbnail in self.thumbnails.items():
            thumbnail.is_burnt = tones.is_burnt(thumbnail.values)
            if (own := gains.of(image, thumbnail.valid.shape)) is not None:
                thumbnail.values = tones.scaled(thumbnail.values, own)
        return gains

    def _cut(self, advance: Callable[[str], None]) -> dict[int, Array]:
        """The 0-or-1 mask of what each image shows."""
        masks = {image: thumbnail.valid.copy() for image, thumbnail in self.thumbnails.items()}
        contrast = float(np.mean([4 * thumbnail.values.std() for thumbnail in self.thumbnails.values()])) or 1.0
        for image, thumbnail in self.thumbnails.items():
            if thumbnail.is_burnt is not None:
                overlaps = [self._overlap(image, other) for other in self._neighbours[image]]
                thumbnail.is_poor = thumbnail.is_burnt | outvoted(thumbnail, overlaps, contrast)
        for first, second in self._pairs:
            advance("finding seams")
            cut(self._overlap(first, second), self._overlap(second, first), masks[first], masks[second], contrast)
        return masks

    def _offsets(self, image: int) -> Offsets | None:
        seams = []
        for other in self._neighbours[image]:
            overlap = self._overlap(image, other)
            is_near = along_seam(overlap, self._masks[image], self._masks[other], BAND)
            is_moot = self._hidden_burns(image)[overlap.window] + overlap.seen(self._hidden_burns(other)) > 0
            seams.append((overlap, is_near & ~is_moot))
        return offsets_of(self.thumbnails[image], seams)

    def _hidden_burns(self, image: int) -> Array:
        """1 in and around what is burnt out in an image and does not show. A seam beside it has no step to hide."""
        is_burnt = self.thumbnails[image].is_burnt
        assert is_burnt is not None
        square = np.ones((BAND, BAND), np.uint8)
        is_shown = cv2.dilate(is_burnt & cv2.erode(self._masks[image], square, borderValue=0), square, iterations=2) > 0
        return cv2.dilate((is_burnt & ~is_shown) * np.float32(1), None)
