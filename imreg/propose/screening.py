"""Poses that correlation proposes: direct alignment of thousands at once, on a few hundred pixels each."""

from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

import cv2
import numpy as np

from imreg.arrays import Array, affine, determinants, inverses
from imreg.deadline import checkpoint
from imreg.geometry.gauss_newton import increments, steepest_descent
from imreg.geometry.transforms import PARAMETERS, simpler
from imreg.images.pair import Pair
from imreg.images.pattern import pattern
from imreg.images.picture import Picture
from imreg.images.pyramid import half_octave
from imreg.images.resample import remapped, resized
from imreg.threads import product

BLUR = 0.6  # pixels of the patch
LEAST_WIDTH = 6  # pixels that a shrunken template keeps on its shorter side
OPAQUE = 0.9  # the weight from which a pixel of a shrunken template counts
STEPS = 5
MAX_PLACES = 1500
# The largest ratio between the scales in two directions. Under a steeper view a template this small shows too little.
MOST_STRETCH = 1.8


class Poses(NamedTuple):
    """(n, 3, 3) affine maps from template to scene, and (n,) how well each correlates."""

    matrices: Array
    values: Array


def joined(parts: Sequence[Poses]) -> Poses:
    return Poses(*map(np.concatenate, zip((np.empty((0, 3, 3)), np.empty(0)), *parts, strict=True)))


def zoom_for(template: Picture, side: int) -> float:
    """The scale, at most 1, at which the root of the template's area is `side` pixels, unless that is too narrow."""
    return min(1.0, max(side / template.area**0.5, LEAST_WIDTH / min(template.shape)))


def screened(pair: Pair, places: Poses, side: int) -> Poses:
    """Each place after Gauss-Newton on a patch of about `side` pixels squared, with the correlation of its gradients.

    The steps are inverse compositional, so one matrix product serves all places.
    """
    template, shape = pair.template, pair.template.cached(pattern)
    shrink = zoom_for(template, side)
    weight, to_patch = resized(shape.weight, shrink)
    if min(weight.shape) < 3 or not len(places.values):
        return places
    centring = affine(1.0, (1 - np.array(weight.shape[::-1])) / 2)
    to_centred, parameters = centring @ to_patch, PARAMETERS[simpler(pair.model, "affine")]
    patches = [_Patch(resized(look, shrink)[0], weight > OPAQUE, parameters) for look in shape.looks]
    matrices = places.matrices @ np.linalg.inv(to_centred)
    levels = np.rint(np.log2(np.abs(determinants(matrices[:, :2, :2])))).clip(0)  # half octaves of the scene
    found = []
    for level in np.unique(levels).tolist():
        image, to_small = pair.scene.cached(_smoothed, int(level))
        for patch in patches:
            refined, values = patch.refined(image, to_small @ matrices[levels == level])
            found.append(Poses(np.linalg.inv(to_small) @ refined @ to_centred, values))
    refined, values = joined(found)
    linear = refined[:, :2, :2]
    is_sound = (linear**2).sum(axis=(1, 2)) < (MOST_STRETCH + 1 / MOST_STRETCH) * determinants(linear)
    is_sound &= np.abs(pair.limits.excess(linear)) < 0.1
    return Poses(refined[is_sound], values[is_sound])


def _smoothed(scene: Picture, level: int) -> tuple[Array, Array]:
    small, to_small = scene.cached(half_octave, level)
    return cv2.GaussianBlur(small, (3, 3), BLUR), to_small


class _Patch:
    """The differences between a small template's neighbouring pixels, and how they change as it moves."""

    def __init__(self, look: Array, counts: Array, parameters: int):
        look, self.shape = cv2.GaussianBlur(look, (0, 0), BLUR), look.shape
        y, x = np.indices(look.shape, np.float32) - (np.array(look.shape, np.float32)[:, None, None] - 1) / 2
        self.points = np.array([x.ravel(), y.ravel(), np.ones(x.size, np.float32)])
        self.counts = np.append(counts[:, 1:] & counts[:, :-1], counts[1:] & counts[:-1]).astype(np.float32)
        own = self._differences(look[None])[0]
        norm = np.linalg.norm(own) + 1e-9
        down, across = np.gradient(look)
        images = list(islice(steepest_descent(across, down, x, y), parameters))
        self.own = own / norm
        jacobian = self._differences(np.array(images)) / norm
        jacobian -= np.outer(jacobian @ self.own, self.own)
        normal = jacobian @ jacobian.T
        reach = np.array([1, 1, *[x.var() + y.var()] * 4])[:parameters]
        normal += np.diag(0.01 * (normal[0, 0] + normal[1, 1]) * reach + 1e-9)
        self.solver = np.column_stack([np.linalg.solve(normal, jacobian).T, self.own]).astype(np.float32)

    def refined(self, image: Array, matrices: Array) -> tuple[Array, Array]:
        """Each place's best matrix and its correlation. A place stops once it lags far behind or no longer gains."""
        best, best_values, rows = matrices.copy(), np.zeros(len(matrices)), np.arange(len(matrices))
        for step in range(STEPS + 1):
            checkpoint()
            across, down = (product(matrices[:, axis].astype(np.float32), self.points) for axis in range(2))
            seen = remapped(image, across, down)
            differences = self._differences(seen.reshape(-1, *self.shape).astype(np.float32))
            norms = np.sqrt(np.einsum("ij,ij->i", differences, differences) + 0.25 * self.counts.sum())
            solved = product(differences, self.solver) / norms[:, None]
            values = solved[:, -1]
            goes_on = (values > best_values[rows] + 0.005) & (values > min(0.2 * step, 0.6) * best_values.max())
            better = values > best_values[rows]
            best[rows[better]], best_values[rows[better]] = matrices[better], values[better]
            if not len(rows := rows[goes_on]):
                break
            bounds = np.array([1.5, 1.5, 0.15, 0.15, 0.15, 0.15])[: solved.shape[1] - 1]
            steps = (solved[goes_on, :-1] / np.maximum(values[goes_on], 0.5)[:, None]).clip(-bounds, bounds)
            matrices = matrices[goes_on] @ _inverted(increments(steps))
        return best, best_values

    def _differences(self, patches: Array) -> Array:
        steps = (np.diff(patches, axis=axis).reshape(len(patches), -1) for axis in (2, 1))
        return np.hstack(list(steps)) * self.counts


def _inverted(matrices: Array) -> Array:
    """Invert (n, 3, 3) affine maps in place."""
    matrices[:, :2, :2] = inverses(matrices[:, :2, :2])
    matrices[:, :2, 2] = -np.einsum("nij,nj->ni", matrices[:, :2, :2], matrices[:, :2, 2])
    return matrices
