"""Direct alignment: Gauss-Newton on all band-passed pixels, for what is too small or too plain to hold many windows."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import cv2
import numpy as np

from imreg.arrays import Array, affine, corners_of, lengths, median, project
from imreg.geometry.limits import magnification
from imreg.geometry.plausibility import is_plausible
from imreg.geometry.selection import best_model, models_near
from imreg.geometry.transforms import PARAMETERS, Fit, least_squares, simpler
from imreg.images.correlation import effective_samples
from imreg.images.fields import regression, slopes
from imreg.images.pair import Pair
from imreg.images.regions import detail_box
from imreg.refine.refined import Refined
from imreg.refine.warped import WarpedPair, warped_pair

AREA, COARSE_AREA = 128**2, 40**2  # pixels compared
BAND = 0.8, 3.0  # pixels; finer detail depends on how the copy was resampled, and coarser on how it is lit
MOST_DRIFT = 0.25  # of the grid's side; a refinement that goes further has found another place
ANCHORS = 4  # the correspondences that are reported form a grid with this many points on each side


def directly(pair: Pair, start: Fit, area: float = AREA) -> Refined | None:
    """Refine under the simplest model that explains the pixels. None if the refinement diverges."""
    if (aligner := _aligner(pair, start, area)) is None:
        return None
    model, points = simpler(pair.model, "affine"), aligner.corners
    state = aligner.converged(least_squares(model, points, project(start.matrix, points)), model)
    if state is not None and state.misfit < 0.75:  # at a correlation under 0.5, more parameters would only fit noise
        state = aligner.simplest(aligner.refocused(state, model), model)
    if state is None or aligner.drift(state.matrix) > MOST_DRIFT * math.hypot(*aligner.warped.size):
        return None
    refined = aligner.refined(state)
    return refined if is_plausible(refined.fit) else None


def from_coarse(pair: Pair, start: Fit) -> Refined | None:
    """Align at a coarse size first.

    This helps if the start is rough, if it fits only a part of the template, or if the fine detail is noise.
    """
    coarse = directly(pair, start, COARSE_AREA)
    return coarse and (directly(pair, coarse.fit) or coarse)


def as_it_stands(pair: Pair, fit: Fit) -> Refined | None:
    """The same matrix, with measured correspondences."""
    aligner = _aligner(pair, fit, AREA)
    return None if aligner is None else aligner.refined(aligner.state(fit.matrix)[0])


def steepest_descent(across: Array, down: Array, x: Array, y: Array) -> Iterator[Array]:
    """The steepest-descent images for the gradients `across` and `down`.

    The parameters are x and y shift, rotation, log scale, two shears and two perspective terms.
    """
    yield from (across, down)
    yield down * x - across * y
    yield (outward := across * x + down * y)
    yield from (across * x - down * y, across * y + down * x)
    yield from (-outward * x, -outward * y)


def increments(steps: Array) -> Array:
    """(..., 3, 3) matrices of (..., k) small steps in the first k parameters of `steepest_descent`."""
    padded = np.zeros((8, *steps.shape[:-1]))
    padded[: steps.shape[-1]] = steps.T
    across, down, rotation, log_scale, stretch, shear, *perspective = padded
    cosine, sine = np.exp(log_scale) * np.cos(rotation), np.exp(log_scale) * np.sin(rotation)
    entries = cosine + stretch, shear - sine, across, shear + sine, cosine - stretch, down, *perspective, 1 + 0 * down
    return np.array(entries).T.reshape(*steps.shape[:-1], 3, 3)


def _aligner(pair: Pair, start: Fit, area: float) -> "_Aligner | None":
    box = pair.template.cached(detail_box) if pair.template.area > 4 * area else None
    warped = warped_pair(pair, start, area, box=box)
    return None if warped is None else _Aligner(warped)


@dataclass(frozen=True)
class _State:
    """One alignment.

    `seen` is the scene's band-passed pixels under it, and `expected` is the template fitted to them.
    """

    matrix: Array
    seen: Array
    expected: Array
    weights: Array

    @property
    def misfit(self) -> float:
        """One less the squared correlation."""
        return cv2.norm(self.seen, self.expected, cv2.NORM_L2SQR) / (cv2.norm(self.seen, cv2.NORM_L2SQR) + 1e-12)


class _Aligner:
    def __init__(self, warped: WarpedPair):
        self.warped, self.view = warped, warped.scene_viewer(MOST_DRIFT * max(warped.size))
        self.basis = np.array([warped.values(self._band(layer)) for layer in warped.layers])
        self.corners = project(np.linalg.inv(warped.to_grid), corners_of(warped.valid.shape))

    def state(self, matrix: Array, weights: Array | None = None) -> tuple[_State, bool]:
        """The state at this matrix, and whether the scene is inverted or flat there."""
        seen = self.warped.values(self._band(self.view(matrix) / np.float32(255)))
        gains = regression(self.basis, seen, weights := np.ones_like(seen) if weights is None else weights)
        is_unlike = (len(gains) == 1 and gains[0] <= 0) or cv2.norm(seen) < 1e-3 * len(seen) ** 0.5
        return _State(matrix, seen, np.einsum("k,kn->n", gains, self.basis), weights), is_unlike

    def converged(self, matrix: Array, model: str) -> _State | None:
        """Efficient second-order minimisation, which takes the mean of both images' gradients."""
        warped, weights, radius = self.warped, None, max(self.warped.size) / 2
        to_unit = affine(1 / radius, (1 - np.array(warped.size)) / (2 * radius)) @ warped.to_grid
        for iteration in range(14):
            state, is_unlike = self.state(matrix, weights)
            if is_unlike or (iteration >= 2 and state.misfit > 1 - 0.25**2):
                return None
            residual = state.expected - state.seen
            weights = self._robust_weights(residual, state.expected)
            across, down = (warped.values(slope) for slope in slopes(warped.image((state.seen + state.expected) / 2)))
            jacobian = list(islice(steepest_descent(across, down, *warped.coordinates), PARAMETERS[model]))
            step, gain = _damped(jacobian, self.basis, residual, weights)
            if np.abs(step).max() < 0.02 or gain < 1e-4:
                break
            matrix = matrix @ np.linalg.solve(to_unit, increments(step / radius) @ to_unit)
        return state

    def refocused(self, state: _State, model: str) -> _State:
        """From here on allow for a difference in focus, if there is one. Blur moves a corner inwards."""
        warped = self.warped
        blurred = [
            warped.values(self._band(warped.smoothed(layer, blur))) for layer in warped.layers for blur in (2, 4)
        ]
        basis = np.vstack([self.basis, blurred])
        mixed = replace(state, expected=regression(basis, state.seen, state.weights) @ basis)
        if mixed.misfit > 0.8 * state.misfit:
            return state
        self.basis = basis
        return self.converged(state.matrix, model) or mixed

    def simplest(self, state: _State, model: str) -> _State:
        """Model selection among this model, the simpler ones that lie near it, and a homography if that is allowed."""
        pixel = magnification(self.warped.fit) / self.warped.scale
        starts, options = models_near(model, state.matrix, self.corners, 1.5 * pixel), {model: state}
        for name, start in (starts | {self.warped.pair.model: state.matrix}).items():
            if name not in options and (option := self.converged(start, name)) is not None:
                options[name] = option
        residual = self.warped.image(state.seen - state.expected)
        samples = effective_samples(residual, residual) * float(self.warped.mask.mean()) + 1
        return options[best_model({name: option.misfit + 1e-3 for name, option in options.items()}, samples)]

    def drift(self, matrix: Array) -> float:
        """How far the matrix moves the grid's corners from the start, at most, in grid pixels."""
        moved = project(np.linalg.solve(self.warped.fit.matrix, matrix), self.corners) - self.corners
        return float(lengths(moved).max()) * self.warped.scale

    def refined(self, state: _State) -> Refined:
        """The result for a state. Its correspondences are a grid of anchors, each moved by its own cell's shift."""
        warped, steps = self.warped, (np.arange(ANCHORS) + 0.5) / ANCHORS
        ours, theirs, weights = map(warped.image, (state.expected, state.seen, state.weights))
        (across, down), residual = slopes(ours), ours - theirs
        terms = across * across, across * down, across * down, down * down, across * residual, down * residual
        means = (cv2.resize(term * weights, (ANCHORS, ANCHORS), interpolation=cv2.INTER_AREA) for term in terms)
        cells = np.column_stack([mean.ravel() for mean in means]).astype(np.float64)
        hessians = cells[:, :4].reshape(-1, 2, 2)
        hessians += (0.02 * np.trace(hessians.mean(axis=0)) + 1e-12) * np.eye(2)
        shifts, back = np.linalg.solve(hessians, cells[:, 4:, None])[..., 0], np.linalg.inv(warped.to_grid)
        anchors = np.array([(x, y) for y in steps for x in steps]) * warped.size - 0.5
        fit = Fit(state.matrix, project(back, anchors), project(state.matrix @ back, anchors + shifts))
        products = ours * theirs, ours * ours, theirs * theirs
        both, own, other = (warped.values(warped.smoothed(product, 4.0)) for product in products)
        agrees = (both > 0.6 * np.sqrt(own * other))[own >= 0.02 * own.mean()]
        return Refined(fit, float(agrees.mean()), 0.25 * magnification(fit) / warped.scale)

    def _robust_weights(self, residual: Array, expected: Array) -> Array:
        """Cauchy weights of the local misfit, so that a hidden or altered part does not bias the fit."""
        local = self.warped.values(self.warped.smoothed(self.warped.image(residual**2), BAND[1]))
        usual = 3 * median(local[:: 1 + len(local) // 3000]) + 0.1 * cv2.norm(expected) ** 2 / len(expected) + 1e-12
        return 1 / (1 + (local / np.float32(usual)) ** 2)

    def _band(self, image: Array) -> Array:
        return self.warped.smoothed(image, BAND[0]) - self.warped.smoothed(image, BAND[1])


def _damped(jacobian: list[Array], basis: Array, residual: Array, weights: Array) -> tuple[Array, float]:
    """The Gauss-Newton step, in pixels at the grid's rim, and the fraction of the misfit that it should remove.

    Damping keeps an unconstrained parameter, such as the rotation of a disc, small.
    """
    rows, count = np.array([*jacobian, *basis, residual]), len(jacobian)
    products = np.vecdot((rows * weights)[:, None], rows).astype(np.float64)
    normal, gradient = products[:-1, :-1], products[-1, :-1]
    normal += np.diag([1e-3 * (normal[0, 0] + normal[1, 1]) + 1e-12] * count + [1e-9] * len(basis))
    step = np.linalg.solve(normal, gradient)
    return step[:count].clip(-3, 3), float(step @ gradient / (products[-1, -1] + 1e-30))
