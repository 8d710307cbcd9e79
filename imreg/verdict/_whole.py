"""Refining on all pixels at once, for a template that is too small or too plain to hold many windows."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import cv2
import numpy as np

from imreg._arrays import Array, affine, corners_of, lengths, median, project
from imreg.geometry._limits import magnification
from imreg.geometry._plausibility import is_plausible
from imreg.geometry._transforms import PARAMETERS, Fit, least_squares, simpler
from imreg.images._fields import levelled, power_of, spectrum_of, whitened
from imreg.verdict._frame import Frame, frame_for, regression, slopes
from imreg.verdict._terms import Measurement, Task

AREA, COARSE_AREA = 128**2, 40**2  # pixels compared
CONVERGED = 0.9  # share that agrees
BAND = 0.8, 3.0  # pixels; finer detail depends on how the copy was resampled, and coarser on how it is lit
DEFOCUS = 2.0, 4.0  # pixels; blurs that, mixed with the template, stand for a difference in focus
OUT_OF_FOCUS = 0.8  # of the misfit; if mixing them in leaves less, the two images differ in focus
FINE = 1.2  # pixels; the detail that the significance rests on
TAILS = 0.8  # power of the number of samples. Chance in real images has heavier tails than a Gaussian's.
LEAST_VISIBLE, LEAST_OVERLAP = 0.7, 0.08  # the overlap is this much of the template, or else this much of the scene
LEAST_SIDE = 5  # pixels
STEPS = 14
SETTLED = 0.02  # pixels
NEGLIGIBLE = 1e-4  # of the misfit; a step that promises less is lost in the noise
SAME_PLACE = 1.5  # template pixels; from a start this near, the refinement would only end where it did
HOPELESS = 0.25  # correlation, after two steps
MOST_DRIFT = 0.25  # of the diagonal; a refinement that goes further has found another place
WORTH_POLISHING = 2.5  # significance
EARNED = 4.0  # chi-square that each further parameter must gain
LOCALLY_ALIKE = 0.6  # correlation
ANCHORS = 4  # a side; the correspondences that are reported
LEAST_UNCERTAINTY = 0.25  # pixels of the frame


@dataclass(frozen=True)
class _State:
    """One alignment, and the band-passed pixels under it."""

    matrix: Array
    seen: Array
    expected: Array
    weights: Array

    @property
    def misfit(self) -> float:
        """One less the squared correlation."""
        return cv2.norm(self.seen, self.expected, cv2.NORM_L2SQR) / (cv2.norm(self.seen, cv2.NORM_L2SQR) + 1e-12)


def on_whole(task: Task, start: Fit) -> Measurement | None:
    """Gauss-Newton on band-passed pixels. If the map may have come to suit only a part, start again from coarse."""
    fine = at_area(task, start, AREA)
    is_coarse = task.template.area * min(magnification(start), 1) ** 2 < 2 * COARSE_AREA
    if fine is None or is_coarse or task.only_shifts:
        return fine
    if fine.share > CONVERGED or fine.significance < 2 * WORTH_POLISHING:
        return fine
    coarse = at_area(task, fine.fit, COARSE_AREA)
    if coarse is None or _apart(task, coarse.fit.matrix, fine.fit.matrix) < SAME_PLACE * magnification(start):
        return fine
    again = at_area(task, coarse.fit, AREA)
    return again if again is not None and again.significance > fine.significance else fine


def at_area(task: Task, start: Fit, area: float = COARSE_AREA) -> Measurement | None:
    """On at most `area` pixels, with the simplest model that they call for; None if the refinement runs away."""
    frame = frame_for(task, start, area, with_padding=task.has_room)
    scene_area = task.scene.area * (frame.to_frame[0, 0] / magnification(start)) ** 2
    least = max(30, min(LEAST_VISIBLE * frame.counts.sum(), LEAST_OVERLAP * scene_area))
    if min(frame.size) < LEAST_SIDE or frame.visible.sum() < least:
        return None
    aligner, corners = _Aligner(task, frame, start.matrix), corners_of(task.template.shape)
    state = aligner.converged(start.matrix, simpler(task.model, "affine"))
    if state is None:
        return None
    significance = aligner.significance(state)
    if significance > WORTH_POLISHING:
        state = aligner.simplest(aligner.refocused(state))
    if _apart(task, start.matrix, state.matrix) > MOST_DRIFT * lengths(np.ptp(project(start.matrix, corners), axis=0)):
        return None
    fit = aligner.correspondences(state)
    if not is_plausible(fit):
        return None
    least = LEAST_UNCERTAINTY * magnification(fit) / frame.to_frame[0, 0]
    return Measurement(fit, significance, aligner.share(state), least)


def _apart(task: Task, first: Array, second: Array) -> float:
    """How far two matrices differ at the template's corners."""
    corners = corners_of(task.template.shape)
    return float(lengths(project(first, corners) - project(second, corners)).max())


class _Aligner:
    def __init__(self, task: Task, frame: Frame, start: Array):
        self.task, self.frame = task, frame
        self.view = frame.viewer(task.scene.grey, start, play=MOST_DRIFT * max(frame.size))
        self.basis = np.array([frame.values(self._band(layer)) for layer in frame.layers])

    def converged(self, matrix: Array, model: str) -> _State | None:
        frame = self.frame
        weights = np.ones(self.basis.shape[1], np.float32)
        to_unit = affine(1 / frame.radius, -frame.centre / frame.radius) @ frame.to_frame
        from_unit = np.linalg.inv(to_unit)
        for step in range(STEPS):
            image = self._band(self.view(matrix))
            seen = frame.values(image)
            gains = regression(self.basis, seen, weights)
            state = _State(matrix, seen, np.einsum("k,kn->n", gains, self.basis), weights)
            is_inverted, is_flat = len(gains) == 1 and gains[0] <= 0, cv2.norm(seen) < 1e-3 * len(seen) ** 0.5
            if is_inverted or is_flat or (step >= 2 and state.misfit > 1 - HOPELESS**2):
                return None
            residual = state.expected - seen
            weights = self._trust(residual, state.expected)
            across, down = (frame.values(slope) for slope in slopes((image + frame.image(state.expected)) / 2))
            moves = list(islice(_moves(across, down, *frame.places), PARAMETERS[model]))
            change, promise = _damped(moves, self.basis, residual, weights)
            if np.abs(change).max() < SETTLED or promise < NEGLIGIBLE:
                break
            matrix = matrix @ from_unit @ _update(change / frame.radius) @ to_unit
        return state

    def refocused(self, state: _State) -> _State:
        """From here on allow for a difference in focus, if there is one. Blur moves a corner inwards."""
        frame = self.frame
        blurred = [frame.values(self._band(frame.smoothed(layer, blur))) for layer in frame.layers for blur in DEFOCUS]
        basis = np.vstack([self.basis, blurred])
        mixed = replace(state, expected=regression(basis, state.seen, state.weights) @ basis)
        if mixed.misfit > OUT_OF_FOCUS * state.misfit:
            return state
        self.basis = basis
        return self.converged(state.matrix, simpler(self.task.model, "affine")) or mixed

    def simplest(self, state: _State) -> _State:
        """Of the affine map, a similarity and a homography, the one whose parameters earn their keep.

        Freedom that the pixels do not use only adds noise.
        """
        if PARAMETERS[self.task.model] < 6:
            return state
        corners = corners_of(self.task.template.shape)
        similar = least_squares("similarity", corners, project(state.matrix, corners))
        apart = lengths(project(np.linalg.inv(similar) @ state.matrix, corners) - corners).max()
        options = {"affine": state}
        for model, start in ("similarity", similar), ("homography", state.matrix):
            is_open = apart * self.frame.to_frame[0, 0] < 2 if model == "similarity" else self.task.model == model
            if is_open and (option := self.converged(start, model)) is not None:
                options[model] = option
        best = min(options.values(), key=lambda option: option.misfit)
        freedom = _freedom(*[self.frame.image(best.seen - best.expected)] * 2) * float(self.frame.mask.mean())

        def cost(model: str) -> float:
            return freedom * math.log(options[model].misfit + 1e-3) + EARNED * PARAMETERS[model]

        return options[min(options, key=cost)]

    def significance(self, state: _State) -> float:
        """Of the fine detail, against how well the same two images agree at all wrong offsets.

        It is taken twice, and both must be high. Whitened, a grid or lines of text count for little; unwhitened, so
        does noise.
        """
        frame, images = self.frame, (self.frame.image(state.expected), self.frame.image(state.seen))
        fine = [(image - frame.smoothed(image, FINE)) * frame.mask for image in images]
        white = [whitened(image) * frame.mask for image in images]
        surprises = []
        for pair in fine, white:
            ours, theirs = (levelled(image, 3.0) for image in pair)
            agreement = float((ours * theirs).sum() / np.sqrt((ours**2).sum() * (theirs**2).sum() + 1e-20))
            samples = (_freedom(ours, theirs) * float(frame.mask.mean())) ** TAILS
            surprises.append(-samples * math.log10(1 - min(max(agreement, 0), 0.9999) ** 2))
        return math.sqrt(surprises[0] * surprises[1])

    def share(self, state: _State) -> float:
        """Of the part that has detail, how much correlates locally."""
        ours, theirs = self.frame.image(state.expected), self.frame.image(state.seen)
        both, own, other = (
            self.frame.values(self.frame.smoothed(a * b, 4.0))
            for a, b in ((ours, theirs), (ours, ours), (theirs, theirs))
        )
        has_detail = own > 0.02 * own.mean()
        return float(np.mean((both > LOCALLY_ALIKE * np.sqrt(own * other))[has_detail]))

    def correspondences(self, state: _State) -> Fit:
        """For each of a grid of anchors, where the pixels around it would have it."""
        frame, steps = self.frame, (np.arange(ANCHORS) + 0.5) / ANCHORS
        grid = np.array([(x, y) for y in steps for x in steps])
        across, down = slopes(self.frame.image(state.expected))
        weights, residual = self.frame.image(state.weights), self.frame.image(state.expected - state.seen)
        terms = across * across, across * down, across * down, down * down, across * residual, down * residual
        means = (cv2.resize(term * weights, (ANCHORS, ANCHORS), interpolation=cv2.INTER_AREA) for term in terms)
        cells = np.column_stack([mean.ravel() for mean in means])
        tensors = cells[:, :4].reshape(-1, 2, 2).astype(np.float64)
        tensors += (0.02 * np.trace(tensors.mean(axis=0)) + 1e-12) * np.eye(2)
        shifts = np.linalg.solve(tensors, cells[:, 4:, None])[..., 0]
        anchors, back = grid * frame.size - 0.5, np.linalg.inv(frame.to_frame)
        return Fit(state.matrix, project(back, anchors), project(state.matrix @ back, anchors + shifts))

    def _trust(self, residual: Array, expected: Array) -> Array:
        """Cauchy's weights on the local misfit, so that a hidden or altered part does not drag the rest."""
        local = self.frame.values(self.frame.smoothed(self.frame.image(residual**2), BAND[1]))
        usual = 3 * median(local[:: 1 + len(local) // 3000]) + 0.1 * cv2.norm(expected) ** 2 / len(expected) + 1e-12
        return 1 / (1 + (local / np.float32(usual)) ** 2)

    def _band(self, image: Array) -> Array:
        return self.frame.smoothed(image, BAND[0]) - self.frame.smoothed(image, BAND[1])


def _moves(across: Array, down: Array, x: Array, y: Array) -> Iterator[Array]:
    """How the pixels with these slopes change under each of `_update`'s parameters."""
    yield from (across, down)
    yield down * x - across * y
    yield (outward := across * x + down * y)
    yield from (across * x - down * y, across * y + down * x)
    yield from (-outward * x, -outward * y)


def _damped(moves: list[Array], basis: Array, residual: Array, weights: Array) -> tuple[Array, float]:
    """The step, in pixels at the frame's rim, and the share of the misfit that it promises to remove.

    A move that the pixels leave open, as turning a disc, stays small.
    """
    rows, count = np.array([*moves, *basis, residual]), len(moves)
    products = np.vecdot((rows * weights)[:, None], rows).astype(np.float64)
    normal, pulls = products[:-1, :-1], products[-1, :-1]
    normal += np.diag([1e-3 * (normal[0, 0] + normal[1, 1]) + 1e-12] * count + [1e-9] * len(basis))
    step = np.linalg.solve(normal, pulls)
    return step[:count].clip(-3, 3), float(step @ pulls / (products[-1, -1] + 1e-30))


def _update(change: Array) -> Array:
    """The matrix of a small shift, turn, growth, two shears and two tilts; or of the first few of those."""
    across, down, turn, growth, stretch, shear, *tilts = change.tolist() + [0.0] * (8 - len(change))
    cosine, sine = math.exp(growth) * math.cos(turn), math.exp(growth) * math.sin(turn)
    return np.array([[cosine + stretch, shear - sine, across], [shear + sine, cosine - stretch, down], [*tilts, 1]])


def _freedom(first: Array, second: Array) -> float:
    """One over the mean squared correlation of two images at all offsets: how many independent samples they hold.

    A lone edge, a blob or a regular grid has few.
    """
    ours, theirs = (power_of(spectrum_of(image)).astype(np.float64) for image in (first, second))
    ours, theirs = (power[:, : power.shape[1] // 2 + 1] for power in (ours, theirs))  # the other half mirrors it
    return float(2 * ours.sum() * theirs.sum() / ((ours * theirs).sum() + 1e-300))
