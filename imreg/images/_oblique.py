"""Keypoints of simulated oblique views, after Morel and Yu's ASIFT, for planes seen at a steep angle."""

import numpy as np

from imreg._arrays import Array, affine, as_linear, corners_of, jacobians, project
from imreg.images._keypoints import Described, Keypoints, described, joined
from imreg.images._picture import Picture
from imreg.images._regions import valid_region
from imreg.images._resample import covered, resized, warped
from imreg.images._sift import POSITION_NOISE, sift

VIEWS = {1.0: 1, 2.2: 5, 5.0: 11}  # tilt: directions. SIFT itself bridges a tilt of about 1.8 between two views.
DENSITY = 1 / 170  # keypoints for each pixel of a view
RECTIFIED_KEYPOINTS = 600


def describe_oblique(picture: Picture, scale: float, steepest: float) -> Described:
    """One graph of the keypoints from all views up to the tilt `steepest`."""
    views = [picture.cached(_views, scale, tilt) for tilt in VIEWS if tilt <= steepest]
    return described(joined(views), 2 * POSITION_NOISE / scale, picture.cached(valid_region), merge=2 / scale)


def describe_rectified(picture: Picture, view: Array, valid: Array, to_view: Array, anchor: Array) -> Described:
    """The graph of the keypoints in a warped view of the picture, in the picture's own coordinates."""
    coarsest = np.linalg.svd(jacobians(to_view, anchor[None])[0], compute_uv=False).prod() ** -0.5
    keypoints = sift(view, valid, RECTIFIED_KEYPOINTS).mapped(np.linalg.inv(to_view))
    return described(keypoints, 2 * POSITION_NOISE * coarsest, picture.cached(valid_region))


def _views(picture: Picture, scale: float, tilt: float) -> Keypoints:
    grey, to_small = resized(picture.grey, scale)
    valid = None if picture.valid is None else resized(picture.valid, scale)[0]
    found = []
    for direction in np.arange(VIEWS[tilt]) * np.pi / VIEWS[tilt]:
        matrix, size = _framed(np.diag([1 / tilt, 1]) @ as_linear(np.exp(1j * direction)), grey.shape)
        limit = max(50, int(DENSITY * grey.size / tilt**0.7))
        keypoints = sift(warped(grey, matrix, size), covered(valid, grey.shape[:2], matrix, size), limit)
        found.append(keypoints.mapped(np.linalg.inv(matrix @ to_small)))
    return joined(found)


def _framed(linear: Array, shape: tuple[int, ...]) -> tuple[Array, tuple[int, int]]:
    """Turn and shift a view into its smallest frame, since SIFT's cost goes by area, padding included."""
    sides = linear[0] + 1j * linear[1]
    options = [as_linear(side.conjugate() / abs(side)) @ linear for side in sides]
    outlines = [project(affine(option), corners_of(shape)) for option in options]
    best = int(np.argmin([np.ptp(outline, axis=0).prod() for outline in outlines]))
    width, height = np.ptp(outlines[best], axis=0).astype(int) + 1
    return affine(options[best], -outlines[best].min(axis=0)), (int(width), int(height))
