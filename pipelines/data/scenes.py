"""Made scenes with exact ground truth, from scikit-image's photographs."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import cv2
import numpy as np
import skimage.data
from numpy.random import Generator
from numpy.typing import NDArray

from pipelines.data.pairs import mapped

Array = NDArray[Any]
PHOTOGRAPHS = "astronaut", "camera", "coffee", "chelsea", "rocket", "immunohistochemistry", "gravel", "grass"
DEGRADATIONS = "clean", "noise 10", "noise 30", "blur 2", "blur 4", "JPEG 10"


@cache
def photograph(name: str) -> Array:
    """In grey, and read-only, since it is shared."""
    image = getattr(skimage.data, name)()
    grey = cv2.cvtColor(image, cv2.COLOR_RGB2GRAY) if image.ndim == 3 else image
    grey.flags.writeable = False
    return grey


def corners(image: Array) -> Array:
    right, bottom = image.shape[1] - 1, image.shape[0] - 1
    return np.array([[0, 0], [right, 0], [right, bottom], [0, bottom]], float)


def pose(image: Array, centre: Any, degrees: float = 0, scale: float = 1, tilt: Any = (0, 0)) -> Array:
    """The matrix that puts the image's centre at `centre`. `tilt` is the change of depth across the image."""
    cosine, sine = scale * np.cos(np.radians(degrees)), scale * np.sin(np.radians(degrees))
    middle = corners(image).mean(axis=0)
    centred = np.array([[1, 0, -middle[0]], [0, 1, -middle[1]], [0, 0, 1]])
    leaning = np.array([[1, 0, 0], [0, 1, 0], [*np.divide(tilt, max(image.shape[:2])), 1]])
    return np.array([[cosine, -sine, centre[0]], [sine, cosine, centre[1]], [0, 0, 1]]) @ leaning @ centred


def render(image: Array, matrix: Array, shape: tuple[int, ...]) -> Array:
    """Warp as a camera would see it: sampled three times as finely, then averaged."""
    fine = np.array([[3, 0, 1], [0, 3, 1], [0, 0, 1]]) @ matrix
    large = cv2.warpPerspective(image, fine, (3 * shape[1], 3 * shape[0]), flags=cv2.INTER_LINEAR)
    return cv2.resize(large, (shape[1], shape[0]), interpolation=cv2.INTER_AREA)


def paste(scene: Array, image: Array, matrix: Array, alpha: Array | None = None) -> None:
    """Draw `image` into `scene`."""
    outline = mapped(matrix, corners(image))
    left, top = np.maximum(outline.min(axis=0) - 3, 0).astype(int)
    right, bottom = (outline.max(axis=0) + 4).astype(int)
    window, local = scene[top:bottom, left:right], np.array([[1, 0, -left], [0, 1, -top], [0, 0, 1]]) @ matrix
    cover = np.ones(image.shape, np.float32) if alpha is None else alpha.astype(np.float32) / 255
    shown = render(image * cover, local, window.shape) + window * (1 - render(cover, local, window.shape))
    window[...] = np.rint(shown).clip(0, 255)


def turned(image: Array, degrees: float, scale: float = 1) -> tuple[Array, Array]:
    """The whole image turned and scaled on black, and its matrix."""
    size = np.ptp(mapped(pose(image, (0, 0), degrees, scale), corners(image)), axis=0).round().astype(int) + 1
    matrix = pose(image, (size - 1) / 2, degrees, scale)
    return cv2.warpPerspective(image, matrix, tuple(size.tolist()), flags=cv2.INTER_CUBIC), matrix


def degraded(image: Array, degradation: str, rng: Generator) -> Array:
    kind, _, amount = degradation.partition(" ")
    if kind == "noise":
        return np.rint(image + rng.normal(0, float(amount), image.shape)).clip(0, 255).astype(np.uint8)
    if kind == "blur":
        return cv2.GaussianBlur(image, (0, 0), float(amount))
    if kind == "JPEG":
        return cv2.imdecode(cv2.imencode(".jpg", image, [cv2.IMWRITE_JPEG_QUALITY, int(amount)])[1], -1)
    return image


def textured_crop(image: Array, side: int, rng: Generator) -> tuple[Array, Array]:
    """The most detailed of three random square crops, and its top left corner."""
    places = rng.integers(0, np.array(image.shape[1::-1]) - side + 1, (3, 2))
    crops = [(image[y : y + side, x : x + side], np.array([x, y])) for x, y in places]
    return max(crops, key=lambda crop: np.abs(cv2.Laplacian(crop[0], cv2.CV_32F)).mean())


def known_warp(rng: Generator, degradation: str = "clean", side: int = 256) -> tuple[Array, Array, Array]:
    """A crop, a view of the whole photograph in perspective, and the matrix between them."""
    image = photograph(str(rng.choice(PHOTOGRAPHS)))
    template, (x, y) = textured_crop(image, side, rng)
    centre = np.array([320, 240]) + rng.uniform(-40, 40, 2)
    matrix = pose(template, centre, rng.uniform(0, 360), rng.uniform(0.7, 1.3), rng.uniform(-0.1, 0.1, 2) * side / 256)
    scene = render(image, matrix @ np.array([[1, 0, -x], [0, 1, -y], [0, 0, 1]]), (480, 640))
    return template, degraded(scene, degradation, rng), matrix


def copies(rng: Generator, count: int, shape: tuple[int, int] = (1200, 1600)) -> tuple[Array, Array, list[Array]]:
    """A template; a scene with `count` copies, turned, scaled 0.5 to 2 and up to a third hidden; their matrices."""
    subject = rng.choice(["astronaut", "camera", "coffee", "chelsea", "immunohistochemistry"])
    ground = rng.choice([name for name in PHOTOGRAPHS[:6] if name != subject])  # the rocket is mostly empty sky
    template = textured_crop(photograph(str(subject)), 128, rng)[0]
    background = cv2.resize(photograph(str(ground)), shape[::-1], interpolation=cv2.INTER_CUBIC)
    scene, matrices, placed = background.copy(), list[Array](), np.empty((0, 3))
    while len(matrices) < count:
        scale = 2 ** rng.uniform(-1, 1)
        radius = scale * 128 / 2**0.5
        centre = rng.uniform(radius, np.array(shape[::-1]) - radius)
        if (np.linalg.norm(placed[:, :2] - centre, axis=1) > placed[:, 2] + radius).all():
            placed = np.vstack([placed, [*centre, radius]])
            matrices.append(pose(template, centre, rng.uniform(0, 360), scale))
            alpha = np.full(template.shape, 255, np.uint8)
            np.rot90(alpha, int(rng.integers(4)))[:, : int(rng.uniform(0, 128 / 3))] = 0
            paste(scene, template, matrices[-1], alpha)
    return template, degraded(scene, "noise 2", rng), matrices


def repeating(rng: Generator, kind: int, irregular: bool = True) -> tuple[Array, Array, Array]:
    """A turned crop of a pattern (chessboard, facade, tiles, circuit or text) around its one irregularity."""
    period = int(rng.integers(28, 48))
    tile = np.full((period, period), 200, np.uint8)
    if kind % 5 == 0:
        tile[: period // 2, : period // 2] = tile[period // 2 :, period // 2 :] = 40
    elif kind % 5 == 1:
        cv2.rectangle(tile, (7, 5), (period - 8, period - 9), 60, -1)
        cv2.line(tile, (period // 2, 5), (period // 2, period - 9), 220, 2)
        cv2.line(tile, (4, period - 7), (period - 5, period - 7), 120, 2)
    elif kind % 5 == 2:
        tile = textured_crop(photograph("astronaut"), period, rng)[0]
    elif kind % 5 == 3:
        cv2.polylines(tile, [rng.integers(3, period - 3, (4, 2)).astype(np.int32)], False, 70, 2, cv2.LINE_AA)
        cv2.circle(tile, (period // 3, period // 3), 5, 20, 2, cv2.LINE_AA)
    else:
        cv2.putText(tile, "Re", (1, period - 9), cv2.FONT_HERSHEY_SIMPLEX, period / 48, 30, 2, cv2.LINE_AA)
    scene = np.tile(tile, (600 // period + 1, 800 // period + 1))[:600, :800].copy()
    spot = rng.integers([220, 220], [580, 380])
    if irregular:
        scar = spot + rng.integers(-16, 17, (4, 2))
        cv2.polylines(scene, [scar.astype(np.int32)], False, 255, 7, cv2.LINE_AA)
        cv2.polylines(scene, [scar.astype(np.int32)], False, 0, 3, cv2.LINE_AA)
    blank = np.empty((200, 200))
    matrix = pose(blank, spot + rng.uniform(-45, 45, 2), rng.uniform(0, 360), rng.uniform(0.85, 1.15))
    template = render(scene, np.linalg.inv(matrix), blank.shape)
    return degraded(template, "noise 3", rng), degraded(scene, "noise 3", rng), matrix


def icons(rng: Generator, transparent: bool) -> Iterator[tuple[Array, Array]]:
    """An endless family of alike 32 px icons, grey and alpha: one frame, with strokes between points of a grid."""
    is_tile, ink, paper = rng.random() < 0.5, int(rng.integers(0, 60)), int(rng.integers(150, 230))
    grid = [(x, y) for x in (72, 128, 184) for y in (72, 128, 184)]
    drawn: list[Array] = []
    while True:
        strokes = np.zeros((256, 256), np.uint8)
        cv2.polylines(strokes, [np.array([grid[i] for i in rng.permutation(9)[:5]])], False, 255, 18)
        # A turned icon is a copy at another angle, so no two of the family may be turns of each other.
        if any((np.rot90(strokes, k) != other).mean() < 0.015 for other in drawn for k in range(4)):
            continue
        drawn.append(strokes)
        shape = cv2.circle(strokes.copy(), (128, 128), 112, 255, -1 if is_tile else 16)
        colour = np.where(strokes > 0, ink, paper if is_tile else ink).astype(np.uint8)
        grey, alpha = (cv2.resize(layer, (32, 32), interpolation=cv2.INTER_AREA) for layer in (colour, shape))
        flat = np.rint(grey * (alpha / 255) + 245 * (1 - alpha / 255)).astype(np.uint8)
        yield (grey, alpha) if transparent else (flat, np.full_like(alpha, 255))


def screenshot(rng: Generator, shown: list[tuple[Array, Array]], scale: float) -> tuple[Array, list[Array]]:
    """A 1280 x 720 window of panels and text with the icons on it, and each icon's matrix."""
    scene = np.full((720, 1280), 245, np.uint8)
    for x, y in rng.integers(0, [1100, 650], (12, 2)).tolist():
        cv2.rectangle(scene, (x, y), (x + 260, y + 140), int(rng.integers(110, 240)), -1)
    matrices = []
    for index, cell in enumerate(rng.permutation(60)):
        x, y = int(cell % 10 * 126 + 10 + rng.integers(20)), int(cell // 10 * 118 + 6 + rng.integers(10))
        cv2.putText(scene, f"Item {cell}", (x, y + 92), cv2.FONT_HERSHEY_SIMPLEX, 0.5, 20, 1, cv2.LINE_AA)
        if index < len(shown):
            side = round(32 * scale)
            cv2.rectangle(scene, (x - 4, y - 4), (x + side + 4, y + side + 4), int(rng.integers(120, 250)), -1)
            grey, alpha = (cv2.resize(layer, (side, side)).astype(float) for layer in shown[index])
            window = scene[y : y + side, x : x + side]
            window[...] = np.rint(grey * alpha / 255 + window * (1 - alpha / 255))
            matrices.append(np.array([[scale, 0, x + (scale - 1) / 2], [0, scale, y + (scale - 1) / 2], [0, 0, 1]]))
    return scene, matrices


def star_field(rng: Generator, places: Array, fluxes: Array, shape: tuple[int, int], plate: bool = False) -> Array:
    """16-bit stars on a noisy sky; or, as a scanned plate, a grainy negative with saturated discs."""
    sky = np.zeros(shape, np.float32)
    rows, columns = np.mgrid[: shape[0], : shape[1]]
    for (x, y), flux in zip(places, fluxes, strict=True):
        near = np.s_[max(int(y) - 14, 0) : max(int(y) + 15, 0), max(int(x) - 14, 0) : max(int(x) + 15, 0)]
        sky[near] += flux / (1 + ((columns[near] - x) ** 2 + (rows[near] - y) ** 2) / 6) ** 2.5
    if plate:
        grain = cv2.GaussianBlur(rng.normal(0, 22, shape), (0, 0), 0.8)
        return (210 - 25 * columns / shape[1] - np.minimum(sky, 180) + grain).clip(0, 255).astype(np.uint8)
    return (1000 + sky + rng.normal(0, 12, shape)).clip(0, 65535).astype(np.uint16)


def sky_pair(rng: Generator) -> tuple[Array, Array]:
    """Two unrelated pieces of sky: made ones, or a crop of one half of the Hubble Deep Field and its other half."""
    if rng.random() < 0.5:
        count = rng.choice([120, 350, 800])
        stars = [(rng.uniform(-100, 600, (count, 2)), 150 + 250 * rng.pareto(1.0, count)) for _ in range(2)]
        return star_field(rng, *stars[0], (400, 500)), star_field(rng, *stars[1], (400, 500))
    first, second = np.split(np.rot90(photograph("hubble_deep_field"), int(rng.integers(4))), 2)
    side = rng.integers(150, 400)
    top, left = rng.integers(0, np.subtract(first.shape, side))
    return first[top : top + side, left : left + side].copy(), second.copy()


def coin_centres() -> Array:
    """(24, 2) of scikit-image's photograph of coins, by a watershed."""
    from skimage import filters, measure, segmentation

    image = skimage.data.coins()
    markers = np.select([image < 30, image > 150], [1, 2])
    discs = measure.regionprops(measure.label(segmentation.watershed(filters.sobel(image), markers) == 2))
    return np.array([np.add(disc.bbox[1::-1], disc.bbox[:1:-1]) / 2 for disc in discs if disc.area_filled > 500])


def board(rng: Generator, side: int) -> Array:
    """Black copper on white, as an inspection camera sees a circuit board: wide tracks with bends, and pads."""
    image = np.full((side, side), 255, np.uint8)
    for _ in range(side // 50):
        steps = np.exp(0.25j * np.pi * rng.integers(0, 8, 3)) * rng.uniform(0.15, 0.4, 3) * side
        track = np.cumsum([complex(*rng.uniform(0.1, 0.9, 2) * side), *steps])
        points = np.column_stack([track.real, track.imag]).astype(np.int32)
        cv2.polylines(image, [points], False, 0, int(rng.integers(12, 24)), cv2.LINE_AA)
        cv2.circle(cv2.circle(image, points[0].tolist(), 22, 0, -1, cv2.LINE_AA), points[0].tolist(), 8, 255, -1)
    return image
