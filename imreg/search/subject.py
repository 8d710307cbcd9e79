"""A small subject in a huge empty frame, such as the Moon, is searched at its own size.

Every source begins on a thumbnail, and the measure compares a few hundred pixels a side. Of the whole frame they would
see a blank disc, which fits at any angle.
"""

from typing import NamedTuple

import numpy as np

from imreg.images.pair import ROOM
from imreg.images.picture import Picture, cropped
from imreg.images.regions import detail_box

LARGE = 1000**2  # pixels; a smaller frame is not shrunk enough to lose its subject
SMALL_SUBJECT = 1 / 12  # of the frame's area
MARGIN = 0.2  # of the subject's longer side


class Subject(NamedTuple):
    """The part of a picture that is searched, and the (x, y) of its first pixel in the whole."""

    picture: Picture
    offset: tuple[int, int] = (0, 0)


def subjects_of(template: Picture, scene: Picture) -> tuple[Subject, Subject] | None:
    """The two subjects, if these are frames of about one size and both are nearly empty."""
    smaller, larger = sorted([template.area, scene.area])
    if smaller < LARGE or larger >= ROOM * smaller:
        return None
    ours, theirs = template.cached(_subject), scene.cached(_subject)
    return None if ours is None or theirs is None else (ours, theirs)


def _subject(picture: Picture) -> Subject | None:
    low, high = picture.cached(detail_box)
    if not 0 < np.prod(high - low) < SMALL_SUBJECT * picture.area:
        return None
    margin = MARGIN * (high - low).max()
    left, top = np.maximum(low - margin, 0).astype(int).tolist()
    right, bottom = (high + margin).astype(int).tolist()
    return Subject(cropped(picture, left, top, right + 1, bottom + 1), (left, top))
