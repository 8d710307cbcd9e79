"""Aligning a small or plain template as a whole, and telling a copy from something that merely resembles it."""

from dataclasses import dataclass

import cv2
import numpy as np

from imreg._arrays import Array, affine, as_linear, corners_of, determinants, lengths, project
from imreg.geometry._significance import detail_significance
from imreg.geometry._transforms import Fit
from imreg.images._pattern import pattern
from imreg.images._picture import Picture
from imreg.images._resample import covered, resized, warped

MAX_AREA = 128**2  # pixels compared
BLUR = 0.8  # pixels; hides how the copy was resampled
NOISE_PEAK = 1.5  # the highest that white noise reaches after both blurs, in standard deviations before them
ROUNDING = 2 / 255  # what quantisation and compression may add
STEPS = 10
_PARAMETERS = {"translation": 2, "rigid": 3}  # of shift, turn and scale; other models use all four


@dataclass(frozen=True)
class Likeness:
    """How a place in the scene compares with the template, once aligned.

    Attributes:
        correlation: of the two as wholes.
        blemish: the worst local difference that noise does not explain, as a share of the template's contrast.
        significance: -log10 of the probability that unrelated detail would agree as well.
    """

    fit: Fit
    correlation: float
    blemish: float
    significance: float


def compare(template: Picture, scene: Picture, start: Fit, model: str) -> Likeness | None:
    """Refine a similarity by Gauss-Newton on all pixels, allowing for gain and offset; None if it runs away."""
    shape = template.cached(pattern)
    shrink = min(float(determinants(start.matrix[:2, :2])) ** 0.5, template.scale_for(MAX_AREA))
    layers, to_frame = resized(shape.layers, shrink)
    size = layers.shape[1], layers.shape[0]
    matrix = start.matrix @ np.linalg.inv(to_frame)  # from the frame of comparison to the scene
    weight = resized(shape.weight, shrink)[0] > 0.99
    visible = weight & (covered(scene.valid, scene.shape, np.linalg.inv(matrix), size) > 0)
    if min(size) < 5 or visible.sum() < max(30, 0.7 * weight.sum()):
        return None
    mask = visible.astype(np.float32)
    looks = [_smoothed(layer, mask, BLUR)[visible] for layer in cv2.split(layers)]
    basis = np.column_stack([*looks, np.ones(len(looks[0]))])
    explain = np.linalg.pinv(basis, rcond=1e-4)
    centre = (np.array(size) - 1) / 2
    x, y = (np.argwhere(visible)[:, ::-1] - centre).T

    for step in range(STEPS):
        raw = warped(scene.grey, np.linalg.inv(matrix), size).astype(np.float32) / 255
        seen = _smoothed(raw, mask, BLUR)
        values = seen[visible]
        residual = values - basis @ (explain @ values)
        across, down = (cv2.Sobel(seen, -1, *order, ksize=1, scale=0.5)[visible] for order in ((1, 0), (0, 1)))
        moves = np.column_stack([across, down, down * x - across * y, across * x + down * y])
        moves = moves[:, : _PARAMETERS.get(model, 4)]
        change = np.zeros(4)
        change[: moves.shape[1]] = np.linalg.lstsq(moves - basis @ (explain @ moves), -residual, rcond=1e-6)[0]
        linear = as_linear(np.exp(np.clip(change[3], -0.2, 0.2) + 1j * change[2]))
        hopeless = step >= 2 and residual.var() > 0.3 * values.var()
        if hopeless or step == STEPS - 1 or np.abs(change * [1, 1, max(centre), max(centre)]).max() < 0.02:
            break
        matrix = matrix @ affine(linear, centre - linear @ centre + change[:2])
    corners = corners_of(template.shape)
    moved = lengths(project(matrix @ to_frame, corners) - project(start.matrix, corners)).max()
    is_inverted = not shape.is_glyph and (explain @ values)[0] <= 0
    if values.std() < 2e-3 or is_inverted or moved > 0.25 * lengths(np.ptp(project(start.matrix, corners), axis=0)):
        return None

    expected, difference = np.zeros_like(mask), np.zeros_like(mask)
    expected[visible], difference[visible] = values - residual, residual
    anchors = project(to_frame, start.template_points)
    shifts = _local_shifts(anchors - centre, np.column_stack([x, y]), moves[:, :2], residual, min(size) / 4)
    fit = Fit(matrix @ to_frame, start.template_points, project(matrix, anchors + shifts))
    correlation = float(np.sqrt(max(0.0, 1 - residual.var() / values.var())))
    unblurred = layers.reshape(*mask.shape, -1) @ (explain @ values)[:-1]
    worst = np.abs(cv2.GaussianBlur(difference, (0, 0), 1.0, borderType=cv2.BORDER_CONSTANT)).max()
    blemish = (worst - NOISE_PEAK * _noise(raw - unblurred, visible) - ROUNDING) / np.ptp(expected[visible]).clip(1e-6)
    details = ((image - _smoothed(image, mask, 1.5)) * mask for image in (expected, seen))
    return Likeness(fit, correlation, float(blemish), detail_significance(*details))


def _smoothed(image: Array, mask: Array, blur: float) -> Array:
    """A Gaussian blur that reads only the pixels in the mask."""
    total, weight = (cv2.GaussianBlur(a, (0, 0), blur, borderType=cv2.BORDER_CONSTANT) for a in (image * mask, mask))
    return total / (weight + np.float32(1e-6))


def _noise(difference: Array, visible: Array) -> float:
    """The standard deviation of white noise in an unblurred difference, from its finest diagonal detail."""
    finest = np.diff(np.diff(difference, axis=0), axis=1)[visible[1:, 1:] & visible[:-1, :-1]] / 2
    return float(np.median(np.abs(finest))) / 0.6745 if finest.size else 0.0


def _local_shifts(anchors: Array, pixels: Array, gradients: Array, residual: Array, radius: float) -> Array:
    """The shift that the pixels around each anchor would still prefer: a measured correspondence for each."""
    near = np.exp(-((anchors[:, None] - pixels) ** 2).sum(axis=2) / (2 * radius**2))
    tensors = np.einsum("ap,pi,pj->aij", near, gradients, gradients)
    tensors += (0.02 * np.trace(tensors.mean(axis=0)) + 1e-12) * np.eye(2)
    return -np.linalg.solve(tensors, (near @ (gradients * residual[:, None]))[..., None])[..., 0]
