"""What an index keeps of a template besides its pixels: keypoints at a few sizes, and a thumbnail."""

from typing import NamedTuple

import numpy as np

from imreg.arrays import Array
from imreg.images.picture import Picture
from imreg.index.thumbnails import thumbnail_of
from imreg.keypoints.inverted_file import codes_of
from imreg.keypoints.sift import POSITION_NOISE, describe
from imreg.verify.verdict import is_exact_by_default

# The views of a template, as pixels and keypoints: for a scene that is blurred or shows it small, and for one that
# shows it well. A large template also has a fine view, for a scene that shows a small part of it.
COARSE_VIEWS = (34_000, 200), (160_000, 600)
PIXELS_PER_KEYPOINT = 300  # in a fine view
LEAST_STEP = 2.5  # a view has at least this many times the pixels of the one before
# A template with fewer keypoints cannot count on their votes. A small one needs more, since a copy loses the finest.
FEW_KEYPOINTS, FEW_IF_SMALL, SMALL_AREA = 30, 80, 210**2


class TemplateView(NamedTuple):
    """A template's keypoints at one size.

    Attributes:
        geometry: (n, 4) each one's x, y, and the x, y of its own first axis; in the template's pixels.
        codes: (n, 64) their descriptors.
        noise: the standard deviation of a position.
    """

    geometry: Array
    codes: Array
    noise: float


class Description(NamedTuple):
    """A template that `is_sought_whole` is also looked for without its keypoints."""

    views: list[TemplateView]
    thumbnail: Array
    is_sought_whole: bool


def description_of(picture: Picture, most_keypoints: int) -> Description:
    views = [_view(picture, area, count) for area, count in _sizes(picture.area, most_keypoints)]
    has_few = max(len(view.codes) for view in views) < (FEW_IF_SMALL if picture.area < SMALL_AREA else FEW_KEYPOINTS)
    return Description(views, thumbnail_of(picture), has_few or is_exact_by_default(picture))


def _sizes(area: int, most_keypoints: int) -> list[tuple[int, int]]:
    """The pixels and keypoints of each view. Where the keypoints are scarce, the coarse views share them."""
    spare = most_keypoints - sum(count for _, count in COARSE_VIEWS)
    share = min(most_keypoints / (most_keypoints - spare), 1.0)
    small, medium = ((min(pixels, area), int(share * count)) for pixels, count in COARSE_VIEWS)
    sizes = [small, medium] if medium[0] >= LEAST_STEP * small[0] else [medium]
    fine_area = min(area, spare * PIXELS_PER_KEYPOINT)
    if fine_area >= LEAST_STEP * medium[0]:
        sizes.append((fine_area, fine_area // PIXELS_PER_KEYPOINT))
    return sizes


def _view(picture: Picture, area: int, count: int) -> TemplateView:
    scale = picture.scale_for(area)
    positions, frames, descriptors = describe(picture, scale, count).keypoints
    geometry = np.hstack([positions, frames[:, :, 0]]).astype(np.float32)
    return TemplateView(geometry, codes_of(descriptors), POSITION_NOISE / scale)
