"""SIFT's orientations and descriptors, one blob at a time."""

import numpy as np
from scipy.ndimage import map_coordinates

VOTERS = 11, 0.8  # samples per side, and their step in blob sizes
SAMPLES = 14, 1.15
BINS, BIN_BLUR = 72, 0.2
CELL = 3.0


def keypoints(octaves, blobs):
    """Positions and frames as complex numbers, and descriptors, from each octave's Gaussian layers."""
    found = []
    for x, y, size, _, octave, layer in blobs.tolist():
        image, centre = octaves[octave][layer], complex(x, y)
        for angle in orientations(image, centre, size):
            frame = size * np.exp(1j * angle)
            found.append((centre * 2**octave, frame * 2**octave, descriptor(image, centre, frame)))
    return [np.array(field) for field in zip(*found, strict=True)]


def grid(side, step):
    steps = step * (np.arange(side) - (side - 1) / 2)
    return steps + 1j * steps[:, None]


def gradients(image, centre, frame, side, step):
    """The complex gradients along the grid's diagonals, and where they lie in it."""
    points = centre + frame * grid(side, step)
    values = map_coordinates(image, [points.imag, points.real], np.float64, order=1, mode="nearest")
    slopes = values[1:, 1:] - values[:-1, :-1] + 1j * (values[1:, :-1] - values[:-1, 1:])
    return slopes.ravel(), grid(side - 1, step).ravel()


def orientations(image, centre, size):
    slopes, places = gradients(image, centre, size, *VOTERS)
    weights = np.abs(slopes) * np.exp(-(np.abs(places / 1.5) ** 2) / 2)
    votes = np.histogram(np.angle(slopes) % (2 * np.pi), BINS, (0, 2 * np.pi), weights=weights)[0]
    angles = 2 * np.pi * (np.arange(BINS) + 0.5) / BINS
    votes = votes @ np.exp((np.cos(angles[:, None] - angles) - 1) / BIN_BLUR**2)
    before, after = np.roll(votes, 1), np.roll(votes, -1)
    peaks = (votes > before) & (votes >= after) & (votes > 0.8 * votes.max())
    shifts = (before - after)[peaks] / (2 * (before - 2 * votes + after)[peaks])
    return angles[peaks] + 2 * np.pi * shifts / BINS + np.pi / 4


def descriptor(image, centre, frame):
    slopes, places = gradients(image, centre, frame, *SAMPLES)
    gaps = places[:, None] / CELL - grid(4, 1.0).ravel()
    window = np.exp(-(np.abs(places / (2 * CELL)) ** 2) / 2)
    cells = window[:, None] * (1 - np.abs(gaps.real)).clip(0) * (1 - np.abs(gaps.imag)).clip(0)
    directions = np.exp(1j * np.pi / 4 * np.array([0, 2, 4, 6, 1, 3, 5, 7]))
    off_direction = np.abs(np.angle(slopes / directions[:, None]))
    votes = np.abs(slopes) * np.sin((np.pi / 4 - off_direction).clip(0)) / np.sin(np.pi / 4)  # by the law of sines
    entries = (votes @ cells).ravel()
    entries = np.minimum(entries, 0.2 * np.linalg.norm(entries))
    return np.sqrt(entries / entries.sum())
