"""Score every pose of a template at every pixel, by votes on the gradient's direction."""

import cv2
import numpy as np

from imreg.arrays import Array
from imreg.native.kernel import Kernel, require

DIRECTIONS = 16  # as in best_poses.c
TILE_WIDTH = 128  # likewise
FULL_VOTE = 5
MOST_POSES = 256  # a pose's number is a byte
MOST_POINTS = 255 // FULL_VOTE  # and so is its score

_best_poses = Kernel("best_poses")


def best_poses(angles: Array, strengths: Array, points: Array) -> tuple[Array, Array]:
    """At each pixel, the highest score of any pose of a template, and which pose that is.

    Each point of a pose votes by how near the image's gradient there is to its own direction, from 0 to `FULL_VOTE`,
    and by no more than that gradient's strength. The score is the sum of the votes.

    Args:
        angles: (h, w) bytes, the gradients' directions in 256ths of a turn.
        strengths: (h, w) bytes, the gradients' strengths from 0 to `FULL_VOTE`.
        points: (poses, count, 3) each point's x and y offset from the pixel, and its direction in 16ths of a turn.
    """
    height, width = angles.shape
    points = np.ascontiguousarray(points, np.int32)
    poses, count, coordinates = points.shape
    require(strengths.shape == angles.shape, "the angles and the strengths must have one shape")
    require(poses <= MOST_POSES and count <= MOST_POINTS and coordinates == 3, "too many poses, points or coordinates")
    directions = points[..., 2]
    require(((directions >= 0) & (directions < DIRECTIONS)).all(), "a direction is out of range")

    scores, winners = np.zeros((2, height, width), np.uint8)
    if scores.size == 0 or points.size == 0:
        return scores, winners
    reach_x, reach_y = (int(np.abs(points[..., axis]).max()) for axis in (0, 1))
    margins = reach_y, reach_y, reach_x, reach_x + 2 * TILE_WIDTH
    angles, strengths = (cv2.copyMakeBorder(image, *margins, cv2.BORDER_CONSTANT) for image in (angles, strengths))
    _best_poses(angles, strengths, height, width, reach_y, reach_x, points, poses, count, scores, winners)
    return scores, winners
