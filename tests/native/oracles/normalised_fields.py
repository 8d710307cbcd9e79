"""`imreg.native.normalised_fields` in NumPy."""

import cv2
import numpy as np

NARROW = 7, 7
WIDE = 21, 21


def normalised_fields(image, mask, relative_floor, noise_energy):
    across = cv2.Sobel(image, -1, 1, 0, ksize=1, scale=0.5) * mask
    down = cv2.Sobel(image, -1, 0, 1, ksize=1, scale=0.5) * mask
    energy = across**2 + down**2
    floor = relative_floor * energy.sum() / max(mask.sum(), 1) + noise_energy
    gain = 1 / np.sqrt(energy + cv2.blur(energy, NARROW) + floor)
    doubled_gain = gain / (np.sqrt(energy) + 1e-6)
    weight = mask / (cv2.blur(mask, WIDE) + 1e-3)
    parts = (across**2 - down**2) * doubled_gain, 2 * across * down * doubled_gain, across * gain, down * gain
    centred = [part - cv2.blur(part, WIDE) * weight for part in parts]
    return np.dstack(centred[:2]), np.dstack(centred[2:])
