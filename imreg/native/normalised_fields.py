"""An image's gradient, divided by its local strength and with its local mean taken off."""

import numpy as np

from imreg.arrays import Array
from imreg.native.kernel import Kernel, require

_normalised_fields = Kernel("normalised_fields")


def normalised_fields(image: Array, mask: Array, relative_floor: float, noise_energy: float) -> Array:
    """The (2, h, w, 2) fields of `images.fields.gradient_fields`, from an (h, w) image and a mask of 0 and 1.

    The floor of the gradient's energy is `relative_floor` times its mean, plus `noise_energy`.
    """
    height, width = mask.shape
    require(image.shape == mask.shape, "the image and the mask must have one shape")
    image = np.ascontiguousarray(image, np.float32)
    mask = np.ascontiguousarray(mask, np.float32)
    fields = np.empty((2, height, width, 2), np.float32)
    _normalised_fields(image, mask, height, width, relative_floor, noise_energy, fields[0], fields[1])
    return fields
