"""`imreg.native.maxima` in OpenCV."""

import cv2
import numpy as np


def local_maxima(scores, least):
    is_peak = (scores >= np.maximum(cv2.dilate(scores, np.ones((5, 5), np.uint8)), least)).astype(np.uint8)
    follows_a_peak = cv2.dilate(is_peak, np.array([[1, 1, 1], [1, 0, 0], [0, 0, 0]], np.uint8))
    return np.argwhere(is_peak > follows_a_peak)[:, ::-1]


def spaced_maxima(values, least, radius, wanted):
    values, places = values.copy(), []
    while len(places) < wanted and values.max() > least:
        y, x = np.unravel_index(values.argmax(), values.shape)
        places.append((x, y))
        cv2.circle(values, (int(x), int(y)), radius, 0, cv2.FILLED)
    return np.array(places).reshape(-1, 2)
