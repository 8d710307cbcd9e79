"""The scales and angles that an answer may have."""

import math
from dataclasses import dataclass, replace

import numpy as np

from imreg.arrays import Array, affine, as_linear, determinants, jacobians, lengths, project
from imreg.geometry.transforms import Fit

Range = tuple[float, float]

TOLERANCE = 0.5, 0.005  # a fit may pass the limits by this many scene pixels plus this fraction of its radius
LOCAL_SLACK = 0.5, 0.6  # how far a single keypoint may pass the limits, in log scale and in radians


def similarity_of(linear: Array) -> Array:
    """(..., 2, 2) maps as scale * exp(i angle). A mirrored map acts on a template flipped left to right."""
    area = determinants(linear)
    across = np.where(area < 0, -1, 1) * (linear[..., 0, 0] + 1j * linear[..., 1, 0])
    return np.sqrt(np.abs(area)) * np.exp(1j * np.angle(across + linear[..., 1, 1] - 1j * linear[..., 0, 1]))


def local_map(fit: Fit) -> Array:
    """The (2, 2) linear map amid a fit's points, which is where a result's angle and scale are taken."""
    return jacobians(fit.matrix, fit.template_points.mean(axis=0)[None])[0]


def magnification(fit: Fit) -> float:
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
        return np.geomspace(low, high, math.ceil(math.log(high / low) / step) + 1).tolist()

    def turns(self, step: float) -> list[float]:
        """Angles to try, at most `step` apart."""
        if self.angles is None or self.angles[1] - self.angles[0] > 2 * math.pi - step:
            return np.linspace(0, 2 * math.pi, math.ceil(2 * math.pi / step - 1e-9), endpoint=False).tolist()
        count = max(1, math.ceil((self.angles[1] - self.angles[0]) / step))
        return np.linspace(*self.angles, 2 * count + 1)[1::2].tolist()

    def excess(self, linear: Array) -> Array:
        """By how much (..., 2, 2) maps pass the limits, as log(scale) + i angle; zero within them."""
        factors = similarity_of(linear)
        excess = np.zeros(np.shape(factors), complex)
        if self.scales is not None:
            scales = np.maximum(np.abs(factors), 1e-12)
            excess += np.log(scales / np.clip(scales, *self.scales))
        if self.angles is not None:
            middle, reach = sum(self.angles) / 2, (self.angles[1] - self.angles[0]) / 2
            angles = np.angle(factors * np.exp(-1j * middle))
            excess += 1j * (angles - np.clip(angles, -reach, reach))
        return excess

    def could_hold(self, linear: Array) -> Array:
        """Which keypoints' (n, 2, 2) maps could be part of an answer within the limits."""
        excess = self.excess(linear)
        return (np.abs(excess.real) < LOCAL_SLACK[0]) & (np.abs(excess.imag) < LOCAL_SLACK[1])

    def imposed(self, fit: Fit) -> tuple[Fit, bool]:
        """The nearest fit within the limits, and whether that is the same answer."""
        excess = self.excess(local_map(fit)) if self else np.zeros(())
        if not excess:
            return fit, True
        linear = as_linear(np.exp(-excess))
        pivot = project(fit.matrix, fit.template_points.mean(axis=0)[None])[0]
        radius = float(lengths(fit.scene_points - pivot).mean())
        moved = replace(fit, matrix=affine(linear, pivot - linear @ pivot) @ fit.matrix)
        return moved, bool(abs(excess) * radius < TOLERANCE[0] + TOLERANCE[1] * radius)
