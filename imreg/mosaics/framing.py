"""The mosaic's canvas: its orientation, its projection surface and its size."""

from dataclasses import replace

import numpy as np

from imreg.arrays import Array, affine, as_linear, jacobians
from imreg.errors import InputError
from imreg.images.warp import WHOLE_PIXELS
from imreg.mosaics.adjustment import Solution
from imreg.mosaics.layout import Layout, at_positions

CYLINDER = np.radians(45)  # the greatest elevation for a cylinder, which would stretch anything higher too much
MOST_STRETCH = 40.0  # the area of an image's bounding box on the canvas, over its own area
MOST_EMPTY = 100.0  # the canvas's area over that of the images together
MOST_PIXELS = 1e11
NEARLY_WHOLE = 0.08  # pixels by which a link may miss a whole shift


def on_whole_pixels(solution: Solution, placed: Array) -> Layout:
    """The layout, with shifts that are all whole pixels along an axis made exactly so. No sample then changes."""
    layout = solution.layout
    if layout.model != "translation" or not solution.links:
        return layout
    places = layout.matrices[:, :2, 2] - layout.matrices[placed[0], :2, 2]
    first, second = np.array([link[:2] for link in solution.links]).T
    misses = places - np.rint(places)
    is_whole = np.abs(misses[first] - misses[second]).max(axis=0) < NEARLY_WHOLE
    exact = np.where(is_whole, np.rint(places), places)
    return at_positions(layout.shapes, exact)


def framed(layout: Layout, placed: Array, names: list[str], may_choose: bool) -> Layout:
    """The layout turned upright, with a canvas that just holds the `placed` images.

    With `may_choose`, a panorama is put on a cylinder or a sphere, whichever suits its vertical extent.
    """
    if layout.is_turning:
        layout = _levelled(layout, placed, may_choose)
    else:
        layout = _upright(layout, _level_image(layout, placed))
    outlines = [layout.outline(image) for image in placed]
    areas = layout.shapes[placed].prod(axis=1)
    for image, outline, area in zip(placed, outlines, areas, strict=True):
        width, height = np.ptp(outline, axis=0)
        is_compact = width * height < MOST_STRETCH * area
        is_split = layout.is_turning and height**2 < MOST_STRETCH * area  # an image on the cut spans the whole width
        if not (is_compact or is_split or layout.model == "sphere"):
            hint = "sphere" if layout.is_turning else "cylinder or sphere, if the camera turned"
            raise InputError(
                f"{names[image]}: under the model {layout.model} it would be stretched to or near the horizon, so the "
                f"canvas would be absurdly large; choose the model {hint}"
            )
    points = np.vstack(outlines)
    low = np.floor(points.min(axis=0) + WHOLE_PIXELS)
    high = np.ceil(points.max(axis=0) - WHOLE_PIXELS)
    if layout.is_turning and high[0] - low[0] >= 2 * np.pi * layout.radius - 0.05 * layout.shapes[placed].max():
        low[0], high[0] = -np.pi * layout.radius, np.pi * layout.radius - 1  # a full circle meets itself exactly
    width, height = np.rint(high - low + 1).tolist()
    if width * height > min(MOST_EMPTY * areas.sum(), MOST_PIXELS):
        raise InputError(
            f"the canvas would be {width:.0f} x {height:.0f} pixels for images of {areas.sum() / 1e6:.3g} megapixels, "
            "which is absurdly large; they lie far apart, so check the unit of any positions"
        )
    return replace(layout, origin=(float(low[0]), float(low[1])), size=(int(width), int(height)))


def _level_image(layout: Layout, placed: Array) -> int:
    """The image that is to stand upright: the first, or from a hand-held camera the one with the most usual roll."""
    if layout.model != "homography":
        return int(placed[0])
    angles = np.array([_angle_of(layout, image) for image in placed])
    rolls = np.angle(np.exp(1j * (angles - angles[0])))
    # The others are portraits among landscapes, or a flight's way back.
    alike = np.flatnonzero(np.abs(rolls) < np.pi / 4)
    differences = np.abs(rolls[alike, None] - rolls[alike]).sum(axis=1)
    return int(placed[alike[differences.round(9).argmin()]])


def _angle_of(layout: Layout, image: int) -> float:
    (a, b), (c, d) = jacobians(layout.matrices[image], layout.centres[image, None])[0]
    return float(np.arctan2(c - b, a + d))


def _upright(layout: Layout, image: int) -> Layout:
    """Rotate and shift the layout so that this image is unrotated and its top left pixel is at the origin."""
    turned = replace(layout, matrices=affine(as_linear(np.exp(-1j * _angle_of(layout, image)))) @ layout.matrices)
    return turned.moved(np.arange(len(layout.shapes)), -turned.to_mosaic(np.zeros(2), image))


def _levelled(layout: Layout, placed: Array, may_choose: bool) -> Layout:
    """Straighten a panorama, as Brown and Lowe do.

    People seldom roll a camera as they pan it, so the images' x axes lie in one level plane.
    """
    across, down, _ = np.moveaxis(layout.matrices[placed], 2, 0)
    across, down = (axes / np.linalg.norm(axes, axis=1, keepdims=True) for axes in (across, down))
    ahead = np.cross(across, down)
    # In a column of images the x axes are parallel and do not fix the vertical. The y axes then decide.
    mean = down.mean(axis=0)
    scatter = across.T @ across - 0.02 * np.outer(mean, mean) * len(placed)
    vertical = np.linalg.eigh(scatter)[1][:, 0]
    vertical *= np.sign(vertical @ mean) or 1.0
    side = np.linalg.svd(vertical[None])[2][1]
    axes = np.array([side, vertical, np.cross(side, vertical)])
    longitudes = np.sort(np.arctan2(ahead @ axes[0], ahead @ axes[2]))
    gaps = np.diff(longitudes, append=longitudes[0] + 2 * np.pi)
    middle = longitudes[gaps.argmax()] + gaps.max() / 2 + np.pi  # the cut goes through the widest gap
    pan = np.array([[np.cos(middle), 0, -np.sin(middle)], [0, 1, 0], [np.sin(middle), 0, np.cos(middle)]])
    radius = round(2 * np.pi * layout.radius) / (2 * np.pi)
    layout = replace(layout, matrices=pan @ axes @ layout.matrices, radius=radius)
    if not may_choose:
        return layout
    highest = max(np.abs(replace(layout, model="sphere").outline(image)[:, 1]).max() for image in placed) / radius
    return replace(layout, model="cylinder" if highest < CYLINDER else "sphere")
