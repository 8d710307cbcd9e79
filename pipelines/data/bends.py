"""Made pairs that bend: by a smooth random field, as a curled page does, or through a wide lens."""

from typing import NamedTuple

import cv2
import numpy as np
from numpy.random import Generator

from imreg.arrays import Array, project
from pipelines.data.graphics import page_pair
from pipelines.data.scenes import degraded, photograph, pose

SUBJECTS = "astronaut", "camera", "coffee", "chelsea", "immunohistochemistry", "brick", "gravel"


class Bent(NamedTuple):
    """Two images, and (n, 2) points of the template with their true places in the scene."""

    template: Array
    scene: Array
    points: Array
    truth: Array


def bent(rng: Generator, kind: str, amount: float) -> Bent:
    """`amount` is the largest displacement, in pixels. The scene is also turned, scaled, relit and noisy."""
    template = page_pair(rng)[0] if kind == "page" else photograph(str(rng.choice(SUBJECTS)))
    template = template if template.ndim == 2 else cv2.cvtColor(template, cv2.COLOR_BGR2GRAY)
    (height, width), side = template.shape, round(1.2 * max(template.shape))
    matrix = pose(
        template, (side / 2, side / 2), rng.uniform(0, 360), rng.uniform(0.85, 1.15), rng.uniform(-0.05, 0.05, 2)
    )
    pixels = np.argwhere(np.ones((side, side)))[:, ::-1].astype(float)
    flat = project(np.linalg.inv(matrix), pixels)
    shifts = _field(rng, kind, flat / (width, height) - 0.5)
    is_inside = ((flat >= 0) & (flat <= (width - 1, height - 1))).all(axis=1)
    places = flat + shifts * amount / np.linalg.norm(shifts[is_inside], axis=1).max()
    scene = cv2.remap(template, places.reshape(side, side, 2).astype(np.float32), None, cv2.INTER_CUBIC, borderValue=60)
    light = 1 + (pixels.reshape(side, side, 2) / side - 0.5) @ rng.uniform(-0.4, 0.4, 2)
    scene = (255 * (scene / 255) ** rng.uniform(0.7, 1.4) * 0.8 * light).clip(0, 255).astype(np.uint8)
    rows = rng.choice(np.flatnonzero(((places >= 0) & (places <= (width - 1, height - 1))).all(axis=1)), 1000)
    return Bent(template, degraded(scene, "noise 4", rng), places[rows], pixels[rows])


def _field(rng: Generator, kind: str, at: Array) -> Array:
    """At places from -0.5 to 0.5 across the template. A random field has waves from a third of it to twice it."""
    if kind == "barrel":
        return at * np.square(at).sum(axis=1, keepdims=True)
    if kind == "page":  # it rises towards the spine
        lift = np.exp(-5 * (at[:, :1].clip(-0.6) + 0.5))
        return lift * np.column_stack([np.full(len(at), -1.0), 1.5 * at[:, 1]])
    waves = np.exp(2j * np.pi * rng.random(12)) * rng.uniform(0.5, 3, 12)
    phases = 2 * np.pi * (at @ np.array([waves.real, waves.imag]) + rng.random(12))
    return np.sin(phases) @ (rng.normal(size=(12, 2)) / np.abs(waves)[:, None])
