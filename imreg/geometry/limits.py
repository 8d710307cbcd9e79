"""The scales and angles that an answer may have."""

import math
from dataclasses import dataclass, replace

import numpy as np

from imreg.arrays import Array, affine, as_linear, determinants, jacobians, lengths, project
from imreg.geometry.transforms import Fit

Range = tuple[float, float]

# A fit may pass the limits by this many scene pixels, plus this fraction of its radius.
PIXEL_TOLERANCE, RELATIVE_TOLERANCE = 0.5, 0.005
# A single keypoint is far less exact. It may pass them by this much in log scale, and by this many radians.
KEYPOINT_SCALE_SLACK, KEYPOINT_ANGLE_SLACK = 0.5, 0.6


def similarity_of(linear: Array) -> Array:
    """(..., 2, 2) maps as scale * exp(i angle). A mirrored map acts on a template flipped left to right."""
    area = determinants(linear)
    flip = np.where(area < 0, -1, 1)
    angle = np.arctan2(flip * linear[..., 1, 0] - linear[..., 0, 1], flip * linear[..., 0, 0] + linear[..., 1, 1])
    return np.sqrt(np.abs(area)) * np.exp(1j * angle)


def local_map(fit: Fit) -> Array:
    """The (2, 2) linear map amid a fit's points, which is where a result's angle and scale are taken."""
    return jacobians(fit.matrix, fit.centre[None])[0]


def magnification(fit: Fit) -> float:
    """The scale from template to scene amid a fit's points."""
    return abs(float(determinants(local_map(fit)))) ** 0.5


@dataclass(frozen=True)
class Limits:
    """Ranges of the scale from template to scene, and of the angle in radians. None leaves one free."""

    scales: Range | None = None
    angles: Range | None = None

    def __bool__(self) -> bool:
        return self.scales is not None or self.angles is not None

    def of_model(self, model: str) -> "Limits":
        """These limits, with the scale and the angle fixed where the model fixes them."""
        scales = (1.0, 1.0) if model in ("translation", "rigid") else self.scales
        return Limits(scales, (0.0, 0.0) if model == "translation" else self.angles)

    def steps(self, usual: Range, step: float) -> list[float]:
        """Scales to try, at most `step` apart in log scale. They span the limits, or the `usual` range without any."""
        low, high = self.scales or usual
        intervals = math.ceil(math.log(high / low) / step)
        return [*(low * (high / low) ** (index / intervals) for index in range(intervals)), float(high)]

    def turns(self, step: float) -> list[float]:
        """Angles to try, at most `step` apart."""
        if self.angles is None or self.angles[1] - self.angles[0] > 2 * math.pi - step:
            count = math.ceil(2 * math.pi / step - 1e-9)
            return [index * (2 * math.pi / count) for index in range(count)]
        low, high = self.angles
        count = max(1, math.ceil((high - low) / step))
        return [low + (index + 0.5) * ((high - low) / count) for index in range(count)]

    def excess(self, linear: Array) -> Array:
        """By how much (..., 2, 2) maps pass the limits, as log(scale) + i angle; zero within them."""
        factors = similarity_of(linear)
        excess = np.zeros(np.shape(factors), complex)
        if self.scales is not None:
            scales = np.maximum(np.abs(factors), 1e-12)
            excess += np.log(scales / np.clip(scales, *self.scales))
        if self.angles is not None:
            low, high = self.angles
            middle = (low + high) / 2
            reach = (high - low) / 2
            angles = np.angle(factors * np.exp(-1j * middle))
            excess += 1j * (angles - np.clip(angles, -reach, reach))
        return excess

    def could_hold(self, linear: Array) -> Array:
        """Which keypoints' (n, 2, 2) maps could be part of an answer within the limits."""
        excess = self.excess(linear)
        return (np.abs(excess.real) < KEYPOINT_SCALE_SLACK) & (np.abs(excess.imag) < KEYPOINT_ANGLE_SLACK)

    def imposed(self, fit: Fit) -> tuple[Fit, bool]:
        """The nearest fit within the limits, and whether that is the same answer."""
        excess = self.excess(local_map(fit)) if self else np.zeros(())
        if not excess:
            return fit, True
        linear = as_linear(np.exp(-excess))
        pivot = project(fit.matrix, fit.centre[None])[0]
        radius = float(lengths(fit.scene_points - pivot).mean())
        moved = replace(fit, matrix=affine(linear, pivot - linear @ pivot) @ fit.matrix)
        return moved, bool(abs(excess) * radius < PIXEL_TOLERANCE + RELATIVE_TOLERANCE * radius)


AS_IT_STANDS = Limits(scales=(1.0, 1.0), angles=(0.0, 0.0))
