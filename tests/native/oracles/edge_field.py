"""The field of edge strengths at doubled angles, from OpenCV's filters."""

import cv2
import numpy as np


def edge_field(grey, valid):
    smooth = cv2.GaussianBlur(grey.astype(np.float64), (7, 7), 0.8)
    gradient = cv2.Sobel(smooth, -1, 1, 0) + 1j * cv2.Sobel(smooth, -1, 0, 1)
    strength = np.abs(gradient)
    if valid is not None:
        strength[valid == 0] = 0
    usual = cv2.blur(strength, (15, 15)) + 2
    return gradient**2 * strength / ((np.abs(gradient) ** 2 + 1e-6) * (strength + usual))
