"""Direct alignment: Gauss-Newton on all band-passed pixels, for what is too small or too plain to hold many windows."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from imreg.arrays import Array, corners_of, lengths, project
from imreg.geometry.gauss_newton import DAMPING, damped, increments, to_unit_square
from imreg.geometry.plausibility import is_plausible
from imreg.geometry.selection import RESAMPLING_MISFIT, best_model, models_near
from imreg.geometry.transforms import PARAMETERS, Fit, least_squares, simpler
from imreg.images.correlation import effective_samples
from imreg.images.fields import slopes
from imreg.images.pair import Pair
from imreg.images.regions import detail_box
from imreg.native.second_order import Linearisation, details, linearised
from imreg.refine.anchors import ANCHORS, anchor_shifts, inlier_ratio, least_uncertainty
from imreg.refine.refined import Refined
from imreg.refine.warped import WarpedPair, warped_pair

AREA = 128**2  # pixels compared
COARSE_AREA = 40**2
MOST_DRIFT = 0.25  # of the grid's side; a refinement that goes further has found another place
NEAR = 1.5  # grid pixels; a simpler model is tried if it lies this near to the fit
AGREEMENT_BLUR = 4.0  # grid pixels over which the local correlation is taken

# A misfit is one less the squared correlation.
NOISE_MISFIT = 1 - 0.5**2  # above it, more parameters would only fit noise
HOPELESS_MISFIT = 1 - 0.25**2  # above it, the alignment is given up once it has had TRIAL_STEPS
TRIAL_STEPS = 2
FLAT = 0.25  # grey levels; the root mean square detail below which the scene shows nothing

MOST_STEPS = 14
LONGEST_STEP = 3.0  # grid pixels at the rim; further than this the gradients predict nothing
SETTLED_STEP = 0.02  # grid pixels at the rim
SETTLED_GAIN = 1e-4  # the fraction of the misfit that a step must promise to remove

DEFOCUS_BLURS = 2.0, 4.0  # grid pixels; a copy that is out of focus is a mix of the template and these blurs of it
DEFOCUS_GAIN = 0.8  # the mix is used if it leaves less than this fraction of the misfit


def directly(pair: Pair, start: Fit, area: float = AREA) -> Refined | None:
    """Refine under the simplest model that explains the pixels. None if the refinement diverges."""
    aligner = _aligner(pair, start, area)
    if aligner is None:
        return None
    model = simpler(pair.model, "affine")
    nearest = least_squares(model, aligner.corners, project(start.matrix, aligner.corners))
    state = aligner.converged(nearest, model)
    if state is None:
        return None
    if state.misfit < NOISE_MISFIT:
        state = aligner.simplest(aligner.refocused(state, model), model)
    if aligner.drift(state.matrix) > MOST_DRIFT * math.hypot(*aligner.warped.size):
        return None
    refined = aligner.refined(state)
    return refined if is_plausible(refined.fit) else None


def from_coarse(pair: Pair, start: Fit) -> Refined | None:
    """Align at a coarse size first.

    This helps if the start is rough, if it fits only a part of the template, or if the fine detail is noise.
    """
    coarse = directly(pair, start, COARSE_AREA)
    if coarse is None:
        return None
    return directly(pair, coarse.fit) or coarse


def as_it_stands(pair: Pair, fit: Fit) -> Refined | None:
    """The same matrix, with measured correspondences."""
    aligner = _aligner(pair, fit, AREA)
    return None if aligner is None else aligner.refined(aligner.state(fit.matrix, aligner.warped.mask))


def _aligner(pair: Pair, start: Fit, area: float) -> "_Aligner | None":
    """A template that must be halved or more leaves out its blank margins, so that the pixels go to its detail."""
    box = pair.template.cached(detail_box) if pair.template.area > 4 * area else None
    warped = warped_pair(pair, start, area, box=box)
    return None if warped is None else _Aligner(warped)


@dataclass(frozen=True)
class _State:
    """One alignment, and how the scene compares with the template under it."""

    matrix: Array
    comparison: Linearisation

    @property
    def misfit(self) -> float:
        seen = self.comparison.seen
        return cv2.norm(seen, self.comparison.expected, cv2.NORM_L2SQR) / (cv2.norm(seen, cv2.NORM_L2SQR) + 1e-12)


def _step(products: Array, count: int) -> tuple[Array, float]:
    """The step in `count` parameters, in pixels at the rim; and the fraction of the misfit that it should remove.

    The gains of the basis are solved for beside it, hardly damped.
    """
    damping = np.full(len(products) - 1, 1e-9)
    damping[:count] = DAMPING
    gradient = products[-1, :-1]
    step = np.linalg.solve(damped(products[:-1, :-1], damping), gradient)
    return step[:count].clip(-LONGEST_STEP, LONGEST_STEP), float(step @ gradient / (products[-1, -1] + 1e-30))


class _Aligner:
    """Aligns the scene to the template on one grid. A copy is expected to be a weighted sum of the `basis` images."""

    def __init__(self, warped: WarpedPair):
        self.warped = warped
        self.view = warped.scene_viewer(MOST_DRIFT * max(warped.size))
        self.basis = self._details(warped.layers)
        self.corners = project(warped.from_grid, corners_of(warped.valid.shape))
        self.area = cv2.countNonZero(warped.valid)

    def state(self, matrix: Array, weights: Array, parameters: int = 0) -> _State:
        return _State(matrix, linearised(self.view(matrix), self.basis, self.warped.mask, weights, parameters))

    def converged(self, matrix: Array, model: str) -> _State | None:
        """Iterate from this matrix. None if the scene proves unlike the template there."""
        radius = max(self.warped.size) / 2
        to_unit = to_unit_square(self.warped.size) @ self.warped.to_grid
        from_unit = np.linalg.inv(to_unit)
        weights = self.warped.mask
        for iteration in range(MOST_STEPS):
            state = self.state(matrix, weights, PARAMETERS[model])
            seen, _, gains, weights, products = state.comparison
            is_hopeless = iteration >= TRIAL_STEPS and state.misfit > HOPELESS_MISFIT
            is_inverted = len(gains) == 1 and gains[0] <= 0
            is_flat = cv2.norm(seen, cv2.NORM_L2SQR) < FLAT**2 * self.area
            if is_hopeless or is_inverted or is_flat:
                return None
            step, gain = _step(products, PARAMETERS[model])
            if np.abs(step).max() < SETTLED_STEP or gain < SETTLED_GAIN:
                break
            matrix = matrix @ from_unit @ increments(step / radius) @ to_unit
        return state

    def refocused(self, state: _State, model: str) -> _State:
        """From here on allow for a difference in focus, if there is one. Blur moves a corner inwards."""
        sharp = self.basis
        blurred = [self.warped.smoothed(layer, blur) for layer in self.warped.layers for blur in DEFOCUS_BLURS]
        self.basis = np.concatenate([sharp, self._details(blurred)])
        mixed = self.state(state.matrix, state.comparison.weights)
        if mixed.misfit > DEFOCUS_GAIN * state.misfit:
            self.basis = sharp
            return state
        return self.converged(state.matrix, model) or mixed

    def simplest(self, state: _State, model: str) -> _State:
        """Model selection among this model, the simpler ones that lie near it, and a homography if that is allowed."""
        starts = models_near(model, state.matrix, self.corners, NEAR * self.warped.pixel)
        starts[self.warped.pair.model] = state.matrix
        options = {model: state}
        for name, start in starts.items():
            if name != model and (option := self.converged(start, name)) is not None:
                options[name] = option
        residual = state.comparison.seen - state.comparison.expected
        samples = effective_samples(residual, residual) * self.area / residual.size + 1
        misfits = {name: option.misfit + RESAMPLING_MISFIT for name, option in options.items()}
        return options[best_model(misfits, samples)]

    def drift(self, matrix: Array) -> float:
        """How far the matrix moves the grid's corners from the start, at most, in grid pixels."""
        moved = project(np.linalg.solve(self.warped.fit.matrix, matrix), self.corners) - self.corners
        return float(lengths(moved).max()) * self.warped.scale

    def refined(self, state: _State) -> Refined:
        warped = self.warped
        theirs, ours, _, weights, _ = state.comparison

        def by_cell(image: Array) -> Array:
            return cv2.resize(image * weights, (ANCHORS, ANCHORS), interpolation=cv2.INTER_AREA).ravel().astype(float)

        def nearby(image: Array) -> Array:
            return warped.values(warped.smoothed(image, AGREEMENT_BLUR))

        gradient = slopes(ours)
        normals = np.array([[by_cell(first * second) for second in gradient] for first in gradient]).T
        gradients = np.column_stack([by_cell(slope * (ours - theirs)) for slope in gradient])
        steps = (np.arange(ANCHORS) + 0.5) / ANCHORS
        anchors = np.array([(x, y) for y in steps for x in steps]) * warped.size - 0.5
        ends = project(state.matrix @ warped.from_grid, anchors + anchor_shifts(normals, gradients))
        fit = Fit(state.matrix, project(warped.from_grid, anchors), ends)
        ratio = inlier_ratio(nearby(ours * theirs), nearby(ours * ours), nearby(theirs * theirs))
        return Refined(fit, float(ratio), least_uncertainty(fit, warped.pixel))

    def _details(self, layers: list[Array]) -> Array:
        """In grey levels, as the views of the scene are."""
        return details(255 * np.array(layers), self.warped.mask)
