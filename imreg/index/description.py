"""What an index keeps of a template besides its pixels: keypoints at one or two sizes, and a thumbnail."""

from typing import NamedTuple

import numpy as np

from imreg.arrays import Array
from imreg.images.picture import Picture
from imreg.index.thumbnails import thumbnail_of
from imreg.keypoints.inverted_file import codes_of
from imreg.keypoints.sift import POSITION_NOISE, describe
from imreg.verify.verdict import is_exact_by_default

# Every template has a coarse view, for a scene that shows the whole of it. A large one also has a fine view, for a
# scene that shows a small part.
COARSE_AREA, COARSE_KEYPOINTS = 160_000, 600
FINE_STEP = 3  # a fine view has at least this many times the pixels
PIXELS_PER_KEYPOINT = 300  # in a fine view
FEW_KEYPOINTS = 80  # a template with fewer cannot count on their votes


class View(NamedTuple):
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

    views: list[View]
    thumbnail: Array
    is_sought_whole: bool


def description_of(picture: Picture, most_keypoints: int) -> Description:
    views = [_view(picture, COARSE_AREA, min(COARSE_KEYPOINTS, most_keypoints))]
    fine_area = min(picture.area, (most_keypoints - COARSE_KEYPOINTS) * PIXELS_PER_KEYPOINT)
    if fine_area >= FINE_STEP * COARSE_AREA:
        views.append(_view(picture, fine_area, fine_area // PIXELS_PER_KEYPOINT))
    has_few = max(len(view.codes) for view in views) < FEW_KEYPOINTS
    return Description(views, thumbnail_of(picture), has_few or is_exact_by_default(picture))


def _view(picture: Picture, area: int, count: int) -> View:
    scale = picture.scale_for(area)
    positions, frames, descriptors = describe(picture, scale, count).keypoints
    geometry = np.hstack([positions, frames[:, :, 0]]).astype(np.float32)
    return View(geometry, codes_of(descriptors), POSITION_NOISE / scale)
