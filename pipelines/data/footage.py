"""Made footage with a known truth: a shaky pan, and a burst of the night sky. The tests and the samples use it too."""

from collections.abc import Iterator

import cv2
import numpy as np
from numpy.random import Generator

from imreg.arrays import Array, affine
from pipelines.data.scenes import pose
from pipelines.data.stacks import specimen


def shaky_pan(rng: Generator, count: int, size: tuple[int, int], speed: float = 4.0) -> tuple[Array, Array]:
    """(count, 3, 3) from each frame to the world: as filmed, and along the path that was meant, which speeds up."""
    times, frame = np.linspace(0, 1, count), np.empty(size[::-1])
    path = np.column_stack([speed * count * (0.8 * times + 0.2 * times**2), 0.1 * speed * count * times, 0 * times])
    shake = rng.normal(0, (3, 3, 0.4), (count, 3))  # pixels and degrees
    filmed, meant = (
        np.array([pose(frame, np.add(size, (x, y)), angle) for x, y, angle in one]) for one in (path + shake, path)
    )
    return filmed, meant


def filmed_frames(rng: Generator, matrices: Array, size: tuple[int, int]) -> Iterator[Array]:
    """8-bit, with noise."""
    width, height = (matrices[:, :2, 2].max(axis=0) + 2 * np.array(size)).astype(int).tolist()
    world = 255 - 230 * specimen("tissue", height, width, int(rng.integers(99)))
    for matrix in matrices:
        frame = cv2.warpAffine(world, matrix[:2], size, flags=cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP)
        yield (frame + 2 * rng.standard_normal(frame.shape, np.float32)).clip(0, 255).astype(np.uint8)


def night_burst(rng: Generator, count: int, side: int, noise: float = 6.0) -> tuple[Array, Array, Array]:
    """8-bit frames of stars that drift; the first without noise; and the mask of a trail that crosses the third."""
    sky = np.zeros((side + 80,) * 2, np.float32)
    sky[tuple(rng.integers(0, side + 80, (2, side**2 // 500)))] = 2000 * rng.uniform(0.15, 1, side**2 // 500) ** 2
    sky = 40 + cv2.GaussianBlur(sky, (0, 0), 1.4)
    trail = cv2.line(np.zeros_like(sky), (0, side // 3), (side + 80, side), 90, 2, cv2.LINE_AA)
    shifts = 40 + np.vstack([(0, 0), rng.uniform(-12, 12, (count - 1, 2))])

    def seen(image: Array, shift: Array) -> Array:
        return cv2.warpAffine(image, affine(1.0, -shift)[:2], (side, side), flags=cv2.INTER_CUBIC)

    clean = np.array([seen(sky + trail * (index == 2), shift) for index, shift in enumerate(shifts)])
    frames = np.rint(clean + rng.normal(0, noise, clean.shape)).clip(0, 255).astype(np.uint8)
    return frames, clean[0], seen(trail, shifts[0]) > 45
