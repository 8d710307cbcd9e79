"""An image's gradient, divided by its local strength and with its local mean taken off."""

import numpy as np

from imreg.arrays import Array
from imreg.native.kernel import Kernel, require

_normalised_fields = Kernel("normalised_fields")


def normalised_fields(across: Array, down: Array, mask: Array, floor: float) -> tuple[Array, Array]:
    """The two (h, w, 2) fields of `images.fields.gradient_fields`, from (h, w) float32 gradients in x and y."""
    height, width = mask.shape
    require(across.shape == down.shape == mask.shape, "the gradients and the mask must have one shape")
    across, down, mask = (np.ascontiguousarray(image, np.float32) for image in (across, down, mask))
    planes = np.empty((5, height, width), np.float32)
    doubled, plain = np.empty((2, height, width, 2), np.float32)
    _normalised_fields(across, down, mask, height, width, floor, planes, doubled, plain)
    return doubled, plain
