"""Lowe's scale space and its blobs, one whole octave at a time."""

import cv2
import numpy as np

from imreg.native.scale_space import BLOB

BLUR, OWN_BLUR = 1.1, 0.55
LAYERS = 3
RIM = 4
MOST_ELONGATION = 10.0


def gaussian_octaves(grey):
    """For each octave, its (LAYERS + 3, h, w) Gaussian layers."""
    images = [grey.astype(np.float32)]
    while min(images[-1].shape) > 6 * RIM:
        images.append(cv2.pyrDown(images[-1]))
    return [blurred(image) for image in images]


def blurred(image):
    blurs = np.append(OWN_BLUR, BLUR * 2 ** (np.arange(LAYERS + 3) / LAYERS))
    layers = [image]
    for blur in np.sqrt(np.diff(blurs**2)):
        side = 2 * round(2.7 * blur) + 1
        layers.append(cv2.GaussianBlur(layers[-1], (side, side), blur))
    return np.array(layers[1:])


def blobs(octaves, allowed, least):
    """All blobs whose contrast exceeds `least`, strongest first."""
    found = []
    for octave, gaussians in enumerate(octaves):
        differences = np.diff(gaussians, axis=0)
        for layer, y, x in peaks(np.abs(differences), 0.8 * least):
            cube = differences[layer - 1 : layer + 2, y - 1 : y + 2, x - 1 : x + 2] * np.sign(differences[layer, y, x])
            if cube[1, 1, 1] < cube.max() or (allowed is not None and not allowed[y << octave, x << octave]):
                continue
            (up, down, across), contrast = vertex(cube.astype(np.float64))
            if contrast > least:
                found.append((x + across, y + down, BLUR * 2 ** ((layer + up) / LAYERS), contrast, octave, layer - 1))
    return np.array(sorted(found, key=lambda blob: -blob[3]), BLOB)


def peaks(magnitudes, least):
    """The layer, row and column of each maximum in its layer that also exceeds the layers below and above."""
    is_peak = np.zeros(magnitudes.shape, bool)
    for layer in range(1, LAYERS + 1):
        below, own, above = magnitudes[layer - 1 : layer + 2]
        is_highest = (own >= cv2.dilate(own, None)) & (own > below) & (own >= above) & (own > least)
        is_peak[layer, RIM:-RIM, RIM:-RIM] = is_highest[RIM:-RIM, RIM:-RIM]
    return np.argwhere(is_peak)


def vertex(cube):
    """A peak's offsets in layer, y and x, and its height, which is 0 if it is rejected."""
    slope, bend = (cube[2] - cube[0]) / 2, cube[2] + cube[0] - 2 * cube[1]
    up = -slope[1, 1] / min(bend[1, 1], -1e-9)
    square = cube[1] + up * (slope + up / 2 * bend)
    gradient = np.array([square[2, 1] - square[0, 1], square[1, 2] - square[1, 0]]) / 2
    mixed = (square[2, 2] + square[0, 0] - square[0, 2] - square[2, 0]) / 4
    hessian = np.array([[square[:, 1] @ (1, -2, 1), mixed], [mixed, square[1] @ (1, -2, 1)]])
    steep, gentle = np.linalg.eigvalsh(hessian)
    if not MOST_ELONGATION * gentle < steep:
        return (0, 0, 0), 0
    shift = -np.linalg.solve(hessian, gradient)
    is_stable = max(abs(up), *np.abs(shift)) < 1.5
    return (up, *shift), square[1, 1] + gradient @ shift / 2 if is_stable else 0
