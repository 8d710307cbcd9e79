"""A picture's colours, for the few places that use them."""

from dataclasses import replace

import numpy as np

from imreg.arrays import Array
from imreg.images.picture import Picture

NEUTRAL = 1  # level by which the channels of a grey image may differ, from rounding


def colours(picture: Picture) -> Array | None:
    """(h, w, 3) 8-bit, in the order given; None if the picture is not in colour, or its colours do not count."""
    pixels = picture.shown.samples
    if picture.shown.colour != "rgb" or not picture.colours_count:
        return None
    if pixels.dtype == np.uint8:
        return pixels[..., :3]
    values = np.nan_to_num(pixels[..., :3].astype(np.float32), posinf=0, neginf=0)
    highest = float(values.max())
    full = next((level for level in (1.0, 255.0) if level / 4 < highest <= level), highest)
    return np.rint(values.clip(0) * (255 / (full or 1.0))).astype(np.uint8)


def without_colours(picture: Picture) -> Picture:
    """The picture as `color=False` sees it."""
    return replace(picture, colours_count=False)


def is_neutral(picture: Picture) -> bool:
    """Whether the picture is grey throughout, in however many channels."""
    rgb = picture.cached(colours)
    if rgb is None:
        return True
    return all(np.abs(rgb[::2, ::2, c].astype(np.int16) - rgb[::2, ::2, 1]).max() <= NEUTRAL for c in (0, 2))
