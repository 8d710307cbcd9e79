"""Refining a transform on the pixels, which also tests it: a wrong one finds few windows where it predicts them."""

from collections.abc import Callable
from dataclasses import dataclass

import cv2
import numpy as np

from imreg._arrays import Array, lengths, median, project, quantile
from imreg.geometry._plausibility import is_plausible
from imreg.geometry._significance import detail_significance, surprise
from imreg.geometry._transforms import SAMPLE_SIZES, Fit, least_squares, robust_fit, simpler, simplest_fit
from imreg.images._fields import local_contrast
from imreg.images._picture import Picture
from imreg.verdict._overlay import Overlay, overlay
from imreg.verdict._tracking import Tracks, track_edges, track_intensities

FINE_AREA = 330_000  # pixels of the overlay on which intensities are tracked
COARSE_AREA = 60_000  # where noise, blur or a rough start defeat that
SMALL_AREA = 128**2
EDGE_AREAS = 70_000, 200_000  # the same for edges: first to test, then to measure
FEW_WINDOWS = 120  # with fewer, a homography must earn its extra freedom
SETTLED = 3.0  # overlay pixels; after a larger correction, windows that were out of reach are tracked again


@dataclass(frozen=True)
class Refined:
    """A transform fitted to tracked windows.

    Attributes:
        share: of the windows tried, those that agree with it.
        significance: -log10 of the probability that as many would agree in unrelated images.
        correction: how far the tracks moved the transform, in the overlay's pixels.
    """

    fit: Fit
    share: float
    significance: float
    correction: float


@dataclass(frozen=True)
class Refiner:
    template: Picture
    scene: Picture
    model: str
    seed: int

    def on_intensities(self, start: Fit, patient: bool = True) -> Refined | None:
        """Refine by Lucas-Kanade. If few windows agree at full detail, a `patient` search starts again from coarse."""
        fine = self._converge(start, FINE_AREA, track_intensities)
        if not patient or (fine is not None and fine.share > 0.5):
            return fine
        coarse = self._converge(start if fine is None or fine.share < 0.2 else fine.fit, COARSE_AREA, track_intensities)
        if coarse is None or coarse.significance < 3:
            return fine
        again = self._converge(coarse.fit, FINE_AREA, track_intensities)
        return again if again is not None and again.share > 0.5 * coarse.share else coarse

    def on_edges(self, start: Fit) -> Refined | None:
        """Refine by searching for patterns of edges."""
        coarse = self._converge(start, EDGE_AREAS[0], lambda layers: track_edges(layers, reach=10))
        if coarse is None or coarse.significance < 15:
            return coarse
        fine = self._converge(coarse.fit, EDGE_AREAS[1], lambda layers: track_edges(layers, reach=8))
        if fine is None or fine.significance < 15:
            return coarse
        return Refined(fine.fit, max(coarse.share, fine.share), max(coarse.significance, fine.significance), 0.0)

    def detail(self, fit: Fit) -> float:
        """The significance of the whole overlap's agreement, for one too small to hold many windows."""
        layers = overlay(self.template, self.scene, fit.matrix, fit.template_points.mean(axis=0), SMALL_AREA)
        if layers is None:
            return 0.0
        inner = layers.interior(2) > 0
        contrasts = (local_contrast(cv2.GaussianBlur(layer, (0, 0), 0.8), 9) for layer in (layers.fixed, layers.moving))
        return detail_significance(*((layer - 128.0) * inner for layer in contrasts))

    def _converge(self, fit: Fit, area: float, track: Callable[[Overlay], Tracks]) -> Refined | None:
        best = None
        for _ in range(4):
            refined = self._step(fit, area, track)
            if refined is None or (best is not None and refined.significance < 0.9 * best.significance):
                break
            best, fit = refined, refined.fit
            if refined.significance < 4 or refined.correction < SETTLED:
                break
        return best

    def _step(self, fit: Fit, area: float, track: Callable[[Overlay], Tracks]) -> Refined | None:
        layers = overlay(self.template, self.scene, fit.matrix, fit.template_points.mean(axis=0), area)
        if layers is None:
            return None
        tracks = track(layers)
        # A few windows cannot fix a perspective. The residual is fitted in the overlay, where errors are isotropic.
        model = self.model if len(tracks.fixed) >= 12 else simpler(self.model, "affine")
        residual_model = "similarity" if model in ("translation", "rigid") else model
        residual = robust_fit(residual_model, tracks.fixed, tracks.moving, tracks.tolerance, self.seed, np.eye(3))
        if residual is None or residual.count <= SAMPLE_SIZES[residual_model]:
            return None
        source, image = layers.correspondences(residual.template_points, residual.scene_points)
        errors = lengths(residual.residuals)
        weights = 1 / (1 + (errors / (2 * median(errors) + 1e-6)) ** 2)
        refined = Fit(self._matrix(layers, residual.matrix, source, image, weights), source, image)
        if self.model == "homography" and refined.count < FEW_WINDOWS:
            refined = simplest_fit(refined, weights, tracks.independence)
        if not is_plausible(refined):
            return None
        misses = lengths(project(layers.from_scene @ refined.matrix, source) - project(layers.from_scene, image))
        agreeing = int(np.count_nonzero(misses < 1.5 * tracks.tolerance))
        free = SAMPLE_SIZES[residual_model]
        significance = tracks.independence * float(surprise(agreeing - free, tracks.tried - free, tracks.chance))
        correction = quantile(lengths(residual.scene_points - residual.template_points), 0.9)
        return Refined(refined, agreeing / tracks.tried, significance, correction)

    def _matrix(self, layers: Overlay, residual: Array, source: Array, image: Array, weights: Array) -> Array:
        if self.model != "homography":
            return least_squares(self.model, source, image, weights)
        across = residual if layers.template_is_fixed else np.linalg.inv(residual)
        return np.linalg.inv(layers.from_scene) @ across @ layers.from_template
