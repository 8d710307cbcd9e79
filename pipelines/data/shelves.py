"""Made sets of templates, and scenes in which they lie at known places."""

from collections.abc import Iterable

import cv2
import numpy as np
from PIL import Image, ImageDraw

from pipelines.data.graphics import font
from pipelines.data.pairs import mapped
from pipelines.data.scenes import Array, corners, paste, photograph, pose

Pose = tuple[float, float, float, float]  # x and y of the centre, degrees, and scale

COVERS = "astronaut", "camera", "coffee", "chelsea", "coins", "immunohistochemistry"
_SIDES = [(x, y) for x in (0.3, 0.7) for y in (0.18, 0.39, 0.61, 0.82)]
PIPS = {7: _SIDES[:7], 8: _SIDES, 9: [*_SIDES, (0.5, 0.5)], 10: [*_SIDES, (0.5, 0.28), (0.5, 0.72)]}


def covers() -> dict[str, Array]:
    return {name: cv2.resize(photograph(name), (200, 260), interpolation=cv2.INTER_AREA) for name in COVERS}


def card(rank: int, suit: str) -> Array:
    """A playing card without its numbers, so that only its pips tell it from the next."""
    width, height = 260, 360
    image = Image.new("L", (width, height), 245)
    for x, y in PIPS[rank]:
        ImageDraw.Draw(image).text((x * width, y * height), suit, 20, font("DejaVuSans", 70), "mm")
    return np.array(image)


def table(shape: tuple[int, int]) -> Array:
    """A textured ground that is in no template."""
    return cv2.resize(photograph("grass") // 3 + 60, shape[::-1])


def laid(ground: Array, things: Iterable[tuple[Array, Pose]], tilt: float = 0.08) -> tuple[Array, list[Array]]:
    """A photograph of grey things on the ground, the last on top; and the true (4, 2) corners of each."""
    scene, truths = ground.copy(), []
    for image, (x, y, degrees, scale) in things:
        matrix = pose(image, (x, y), degrees, scale, (tilt, -tilt))
        paste(scene, image, matrix)
        truths.append(mapped(matrix, corners(image)))
    noise = np.random.default_rng(0).normal(0, 2, scene.shape)
    return (0.9 * cv2.GaussianBlur(scene, (0, 0), 0.6) + 10 + noise).clip(0, 255).astype(np.uint8), truths
