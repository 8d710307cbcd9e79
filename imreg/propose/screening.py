"""Poses that correlation proposes: direct alignment of thousands at once, on a few hundred pixels each."""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from imreg.arrays import Array, determinants
from imreg.deadline import checkpoint
from imreg.geometry.gauss_newton import steepest_descent, to_unit_square, unit_coordinates
from imreg.geometry.transforms import PARAMETERS, simpler
from imreg.images.pair import Pair
from imreg.images.pattern import shrunken
from imreg.images.picture import Picture
from imreg.images.pyramid import half_octave
from imreg.native.alignment import LinearisedTemplate, Schedule
from imreg.refine.grid import OPAQUE
from imreg.threads import each

BLUR = 0.6  # pixels of the patch
LEAST_WIDTH = 6  # pixels that a shrunken template keeps on its shorter side
NARROWEST = 3  # pixels; a template that is narrower still has no gradients to align
MAX_PLACES = 1500
WORTH_A_THREAD = 300  # places
# The largest ratio between the scales in two directions. Under a steeper view a template this small shows too little.
MOST_STRETCH = 1.8
SLACK = 0.1  # by which a pose this rough may pass the limits, in log scale and in radians
# A copy gains quickly, so more is asked at each step. So few pixels fix a pose poorly, and need firm damping.
# Steps shorter than the settled one would only let a round part turn with the noise.
SCHEDULE = Schedule(
    least_correlations=(0.0, 0.15, 0.3, 0.4, 0.5, 0.6, 0.6, 0.6, 0.6), damping=0.01, noise=0.5**2, settled_step=0.15
)


class Poses(NamedTuple):
    """(n, 3, 3) affine maps from template to scene, and (n,) how well each correlates."""

    matrices: Array
    values: Array


class _Patches(NamedTuple):
    """The shrunken template in each of its looks, and the matrices into its pixels and into its unit coordinates."""

    looks: list[LinearisedTemplate]
    to_patch: Array
    to_unit: Array


def joined(parts: Sequence[Poses]) -> Poses:
    matrices = np.concatenate([np.empty((0, 3, 3)), *(part.matrices for part in parts)])
    values = np.concatenate([np.empty(0), *(part.values for part in parts)])
    return Poses(matrices, values)


def zoom_for(template: Picture, side: int) -> float:
    """The scale, at most 1, at which the root of the template's area is `side` pixels, unless that is too narrow."""
    return min(1.0, max(side / template.area**0.5, LEAST_WIDTH / min(template.shape)))


def screened(pair: Pair, places: Poses, side: int) -> Poses:
    """Each place after Gauss-Newton on a patch of about `side` pixels squared, and its gradients' correlation."""
    if not len(places.values):
        return places
    patches = pair.template.cached(_patches, side, PARAMETERS[simpler(pair.model, "affine")])
    if patches is None:
        return places
    pixel_areas = np.abs(determinants(places.matrices) / determinants(patches.to_patch))
    levels = np.rint(np.log2(pixel_areas)).clip(0)  # the half octaves of the scene that are as fine as the patch
    starts = places.matrices @ np.linalg.inv(patches.to_unit)

    def at_level(level: float) -> Poses:
        checkpoint()
        image, to_level = pair.scene.cached(_smoothed, int(level))
        found = []
        for look in patches.looks:
            result = look.aligned(image, to_level @ starts[levels == level], SCHEDULE)
            found.append(Poses(np.linalg.inv(to_level) @ result.poses @ patches.to_unit, result.correlations))
        return joined(found)

    used = np.unique(levels).tolist()
    parts = each(at_level, used, most=2) if len(starts) >= WORTH_A_THREAD else [at_level(level) for level in used]
    matrices, values = joined(parts)

    linear = matrices[:, :2, :2]
    is_mild = (linear**2).sum(axis=(1, 2)) < (MOST_STRETCH + 1 / MOST_STRETCH) * determinants(linear)
    kept = is_mild & (np.abs(pair.limits.excess(linear)) < SLACK)
    return Poses(matrices[kept], values[kept].clip(0))


def _patches(template: Picture, side: int, parameters: int) -> _Patches | None:
    small_looks, weight, to_patch = shrunken(template, zoom_for(template, side))
    if min(weight.shape) < NARROWEST:
        return None
    size = weight.shape[1], weight.shape[0]
    looks = []
    for look in small_looks:
        patch = cv2.GaussianBlur(look, (0, 0), BLUR)
        down, across = np.gradient(patch)
        images = np.array([*steepest_descent(across, down, *unit_coordinates(size), parameters), patch])
        looks.append(LinearisedTemplate(images, weight > OPAQUE, blocks=1, is_band_passed=False))
    return _Patches(looks, to_patch, to_unit_square(size) @ to_patch)


def _smoothed(scene: Picture, level: int) -> tuple[Array, Array]:
    small, to_small = scene.cached(half_octave, level)
    return cv2.GaussianBlur(small, (3, 3), BLUR), to_small
