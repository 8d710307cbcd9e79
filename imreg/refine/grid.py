"""A template prepared for direct alignment at one size. It depends on the template alone, which keeps it."""

import math

import numpy as np

from imreg.arrays import Array, corners_of, project
from imreg.geometry.gauss_newton import steepest_descent, to_unit_square, unit_coordinates
from imreg.images.fields import slopes
from imreg.images.pattern import pattern, shrunken
from imreg.images.picture import Picture
from imreg.images.resample import VALID, interior, sampled, spacing_of
from imreg.native.alignment import Alignments, LinearisedTemplate, Schedule
from imreg.refine.anchors import ANCHORS

BLOCKS = 2 * ANCHORS  # along each side; each has its own robust weight
OPAQUE = 0.9  # the weight from which a pixel of a shrunken template counts


class TemplateGrid:
    """The template at one zoom, band-passed and cut into blocks.

    A *pose* is a matrix to the scene from the grid's unit coordinates, which run from -1 to 1 along its longer side.

    Args:
        parameters: how many of the eight are aligned.
        rim: the grid pixels along the template's border that are left out.

    Attributes:
        to_unit, from_unit: the matrices between the template's pixels and the unit coordinates.
        radius: the grid's pixels in one unit.
        nodes: (BLOCKS + 1, BLOCKS + 1, 2) the blocks' corners, in unit coordinates.
    """

    def __init__(self, template: Picture, zoom: float, parameters: int = 8, rim: int = 0):
        (look, *_), weight, to_grid = shrunken(template, zoom)
        size = look.shape[1], look.shape[0]
        images = np.array([*steepest_descent(*slopes(look), *unit_coordinates(size), parameters), look])
        mask = interior((weight > OPAQUE).astype(np.uint8), rim)
        self.linearised = LinearisedTemplate(images, mask, BLOCKS, is_band_passed=True)
        self.radius = max(size) / 2
        self.to_unit = to_unit_square(size) @ to_grid
        self.from_unit = np.linalg.inv(self.to_unit)
        corners = np.indices((BLOCKS + 1, BLOCKS + 1)).T * self.linearised.cell[::-1] - 0.5
        self.nodes = project(to_unit_square(size), corners.clip(0, corners_of(look.shape)[2]))

    def aligned(self, scene: Picture, matrices: Array, schedule: Schedule) -> Alignments:
        """Align from (n, 3, 3) matrices between the two images. A block that is not shown has a weight of zero."""
        poses = matrices @ self.from_unit
        return self.linearised.aligned(scene.grey, poses, schedule, self._shown(scene, poses))

    def _shown(self, scene: Picture, poses: Array) -> Array:
        """(n, blocks) whether all four corners of a block lie in the scene, and clear of its mask."""
        nodes = project(poses, self.nodes.reshape(-1, 2))
        height, width = scene.shape
        x, y = nodes[..., 0], nodes[..., 1]
        inside = (x > -1) & (x < width) & (y > -1) & (y < height)
        if scene.valid is not None:
            inside &= sampled(scene.valid, nodes.clip(0, (width - 1, height - 1))) > VALID
        inside = inside.reshape(-1, BLOCKS + 1, BLOCKS + 1)
        across = inside[:, :, 1:] & inside[:, :, :-1]
        return (across[:, 1:] & across[:, :-1]).reshape(-1, BLOCKS**2)


def suits_a_grid(template: Picture) -> bool:
    """A glyph does not, since it looks different on each ground. A tiny template has too few pixels for the blocks."""
    return not template.cached(pattern).is_glyph and min(template.shape) >= 2 * BLOCKS


def zoom_at(template: Picture, matrix: Array, area: float) -> float:
    """The zoom of a grid of at most `area` pixels that is about as fine as the coarser image.

    It goes in half octaves, so that copies of about one size share a grid. It is 0 if the grid would be too small.
    """
    height, width = template.shape
    try:
        spacing = spacing_of(matrix, ((width - 1) / 2, (height - 1) / 2))
    except ArithmeticError:
        return 0.0
    pixel_area = spacing.widest * spacing.narrowest
    if not 0 < pixel_area < math.inf:
        return 0.0
    half_octaves = math.floor(math.log2(pixel_area) + 0.35)  # a grid may be an eighth finer than the scene
    zoom = min(2 ** (half_octaves / 2), template.scale_for(area))
    return zoom if zoom * min(template.shape) >= BLOCKS else 0.0
