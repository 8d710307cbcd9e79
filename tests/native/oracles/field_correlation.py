"""`imreg.native.field_correlation` in NumPy, for one pair of (h, w, 2) fields."""

import cv2
import numpy as np

CELLS = 12
ENERGY_WINDOW = 5, 5


def sums(ours, theirs, may_invert, peak_radius, nearby_radius):
    ours, theirs = ours.astype(float), theirs.astype(float)
    period = [cv2.getOptimalDFTSize(side) for side in ours.shape[:2]]
    first, second = (np.fft.fft2(field @ [1, 1j], period) for field in (ours, theirs))
    surface = np.fft.ifft2(first * second.conj()).real
    if may_invert and surface[0, 0] < 0:
        surface = -surface

    down, across = (np.minimum(np.arange(side), side - np.arange(side)) for side in period)
    distance = np.maximum(down[:, None], across)
    reaches = peak_radius + 1, nearby_radius, np.inf
    highest = [surface[(distance > peak_radius) & (distance <= reach)].max(initial=0) for reach in reaches]

    shared = local_energy(ours) * local_energy(theirs)
    agreeing = cells_occupied((ours * theirs).sum(axis=2))
    detailed = cells_occupied(np.sqrt(shared.clip(0)))
    return surface[0, 0], (theirs**2).sum(), shared.sum(), agreeing, detailed, np.mean(surface**2), *highest


def local_energy(field):
    return cv2.blur((field**2).sum(axis=2), ENERGY_WINDOW)


def cells_occupied(image):
    corners = np.ix_(*(np.linspace(0, side, CELLS + 1).round().astype(int) for side in image.shape))
    cells = np.diff(np.diff(cv2.integral(image)[corners], axis=0), axis=1)
    return cells.sum() ** 2 / (cells**2).sum()
