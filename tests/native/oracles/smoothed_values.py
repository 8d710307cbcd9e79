"""`imreg.native.smoothed_values` with OpenCV's blur."""

import cv2
import numpy as np


def smoothed_values(image, valid, blur):
    side = 2 * int(2.5 * blur + 0.5) + 1
    mask = (valid > 0).astype(float)

    def blurred(plane):
        return cv2.GaussianBlur(plane, (side, side), blur, borderType=cv2.BORDER_CONSTANT)[valid > 0]

    return np.array([blurred(plane * mask) / (blurred(mask) + 1e-6) for plane in np.moveaxis(image, 2, 0)])
