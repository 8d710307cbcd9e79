"""Refining a transform on the pixels, which also tests it: a wrong one finds few windows where it predicts them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from imreg._arrays import Array, lengths, median, project, quantile
from imreg.geometry._plausibility import is_plausible
from imreg.geometry._significance import surprise
from imreg.geometry._transforms import SAMPLE_SIZES, Fit, least_squares, robust_fit, simpler, simplest_fit
from imreg.verdict._overlay import Overlay, overlay
from imreg.verdict._terms import Measurement, Task
from imreg.verdict._tracking import Tracks, track_edges, track_intensities

FINE_AREA = 330_000  # pixels of the overlay on which intensities are tracked
COARSE_AREA = 60_000  # where noise, blur or a rough start defeat that
EDGE_AREAS = 70_000, 200_000  # the same for edges: first to test, then to measure
FEW_WINDOWS = 120  # with fewer, a homography must earn its extra freedom
SETTLED = 3.0  # overlay pixels; after a larger correction, windows that were out of reach are tracked again
MOST_CHANCE = 0.35  # a pattern agrees with itself at every period; whether that makes it ambiguous is asked later
TONES_LUCK = 0.1  # the matcher picks the luckiest of many offsets, so the decoys' rate is doubled, by at most this
DECISIVE = 20.0  # a significance that holds even at MOST_CHANCE needs no measured chance
HOPELESS = 2.0  # nor does one that no credit for the matcher's pairs can save

Tracker = Callable[[Overlay], Tracks]


@dataclass(frozen=True)
class _Round:
    """A transform fitted to tracked windows.

    Attributes:
        agreeing: how many of the windows tried agree with it.
        free: how many of those the fit could have made agree.
        correction: how far the tracks moved the transform, in the overlay's pixels.
    """

    fit: Fit
    layers: Overlay
    track: Tracker
    tracks: Tracks
    agreeing: int
    free: int
    correction: float

    @property
    def share(self) -> float:
        return self.agreeing / self.tracks.tried

    @property
    def promise(self) -> float:
        """The significance if wrong windows fell at random; enough to steer the refinement."""
        return self.significance(self.tracks.chance)

    def significance(self, chance: float) -> float:
        trials = self.tracks.tried - self.free
        return self.tracks.independence * float(surprise(self.agreeing - self.free, trials, chance))

    def measurement(self, decoys: int, luck: float = 0.0) -> Measurement:
        """With chance measured on the pair: the same windows at wrong offsets. Any two pages of text agree in many."""
        chance = MOST_CHANCE
        if self.significance(chance) < DECISIVE and self.promise > HOPELESS:
            chance = self.tracks.chance
            for decoy in map(self.track, islice(self.layers.misaligned(), decoys)):
                agreeing = np.count_nonzero(lengths(decoy.moving - decoy.fixed) < 1.5 * decoy.tolerance)
                rate = int(agreeing) / max(decoy.tried, 1)
                chance = min(max(rate + min(rate, luck), chance), MOST_CHANCE)
                if self.significance(chance) <= HOPELESS:
                    break
        return Measurement(self.fit, self.significance(chance), self.share)


def on_tones(task: Task, start: Fit) -> Measurement | None:
    """Refine by Lucas-Kanade. If few windows agree at full detail, start again from coarse."""
    best = _converged(task, start, FINE_AREA, track_intensities)
    if best is None or best.share <= 0.5:
        coarse = _converged(
            task, start if best is None or best.share < 0.2 else best.fit, COARSE_AREA, track_intensities
        )
        if coarse is not None and coarse.promise >= 3:
            again = _converged(task, coarse.fit, FINE_AREA, track_intensities)
            best = again if again is not None and again.share > 0.5 * coarse.share else coarse
    return None if best is None else best.measurement(decoys=2, luck=TONES_LUCK)


def on_edges(task: Task, start: Fit) -> Measurement | None:
    """Refine by searching for patterns of edges, which another sensor or another light leaves in place."""
    coarse = _converged(task, start, EDGE_AREAS[0], lambda layers: track_edges(layers, reach=10))
    if coarse is None:
        return None
    decoys = 2 if task.has_room else 1  # a template that is sought has had more places and shapes to be lucky in
    tested = replace(coarse.measurement(decoys), is_by_edges=True)
    if coarse.promise < 14:  # enough to confirm a fit, perhaps, but not to improve on it
        return replace(tested, fit=start)
    fine = _converged(task, coarse.fit, EDGE_AREAS[1], lambda layers: track_edges(layers, reach=8))
    if fine is None or fine.promise < 15:
        return tested
    significance = max(tested.significance, fine.measurement(decoys).significance)
    return replace(tested, fit=fine.fit, significance=significance, share=max(coarse.share, fine.share))


def _converged(task: Task, fit: Fit, area: float, track: Tracker) -> _Round | None:
    best = None
    for _ in range(4):
        latest = _round(task, fit, area, track)
        if latest is None or (best is not None and latest.promise < 0.9 * best.promise):
            break
        best, fit = latest, latest.fit
        if latest.promise < 4 or latest.correction < SETTLED:
            break
    return best


def _round(task: Task, fit: Fit, area: float, track: Tracker) -> _Round | None:
    layers = overlay(task.template, task.scene, fit.matrix, fit.template_points.mean(axis=0), area)
    if layers is None:
        return None
    tracks = track(layers)
    # A few windows cannot fix a perspective. The residual is fitted in the overlay, where errors are isotropic.
    model = task.model if len(tracks.fixed) >= 12 else simpler(task.model, "affine")
    residual_model = "similarity" if model in ("translation", "rigid") else model
    residual = robust_fit(residual_model, tracks.fixed, tracks.moving, tracks.tolerance, task.seed, np.eye(3))
    if residual is None or residual.count <= SAMPLE_SIZES[residual_model] or not is_plausible(residual):
        return None
    source, image = layers.correspondences(residual.template_points, residual.scene_points)
    errors = lengths(residual.residuals)
    weights = 1 / (1 + (errors / (2 * median(errors) + 1e-6)) ** 2)
    refined = Fit(_matrix(task.model, layers, residual.matrix, source, image, weights), source, image)
    if task.model == "homography" and refined.count < FEW_WINDOWS:
        refined = simplest_fit(refined, weights, tracks.independence)
    if not is_plausible(refined):
        return None
    misses = lengths(project(layers.from_scene @ refined.matrix, source) - project(layers.from_scene, image))
    agreeing = int(np.count_nonzero(misses < 1.5 * tracks.tolerance))
    correction = quantile(lengths(residual.scene_points - residual.template_points), 0.9)
    return _Round(refined, layers, track, tracks, agreeing, SAMPLE_SIZES[residual_model], correction)


def _matrix(model: str, layers: Overlay, residual: Array, source: Array, image: Array, weights: Array) -> Array:
    if model != "homography":
        return least_squares(model, source, image, weights)
    across = residual if layers.template_is_fixed else np.linalg.inv(residual)
    return np.linalg.inv(layers.from_scene) @ across @ layers.from_template
