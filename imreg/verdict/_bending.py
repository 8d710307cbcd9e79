"""Refining a map that bends, from coarse to fine, and testing it.

At each level the scene is laid over the template by the map so far, and each window measures the shift that is left.
A map this flexible could be made to fit anything. So the test asks only how well each half of the windows is predicted
by a fit to the other half, at a level of detail that the map has not yet seen.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from imreg._arrays import Array, affine, corners_of, lengths, project
from imreg.geometry._bend import Bend
from imreg.geometry._bend_fitting import Fitted, Shifts, best_plane, fitted_bend
from imreg.geometry._limits import magnification
from imreg.geometry._transforms import Fit, least_squares
from imreg.images._fields import likeliest_repeats
from imreg.verdict._bent_layers import Layers, layers_of, overlap_box
from imreg.verdict._matches import Matches, detail, matches
from imreg.verdict._terms import Measurement, Task


class Level(NamedTuple):
    """The pixels compared; by how many a window may shift; the bend's cells along a side, and its usual stiffness."""

    area: float
    reach: int
    cells: int
    stiffness: float = 0.3


LEVELS = Level(14_000, 5, 7), Level(50_000, 4, 13), Level(170_000, 3, 20)
LEAST_AREA = 90**2  # pixels of overlap; less shows no bend
LEAST_PAIRS = 16  # of keypoints, for a first bend
HIT = 0.9  # a window agrees if its predicted shift beats this share of its others
PLAINLY = 0.7  # share that agrees, above which single windows will do
PARTLY = 0.55, 0.8  # between these shares an agreement comes to speak for itself
EVEN = 0.18, 0.3  # the gain in the weakest direction, over the agreement in all; text lies below, and maps above
USUAL_CHANCE = 0.8  # mean standing at a wrong place, unless it is measured
DECISIVE = 0.9  # mean standing in the weakest direction, beyond which it need not be
PROMISING = 4.0  # significance
DECOY = 0.17  # of the overlap's side, by which a wrong start is off


@dataclass(frozen=True)
class State:
    """A map; how each held-out window's predicted shift stands among its others; and its typical miss in the scene."""

    fit: Fit
    standing: Array
    miss: float
    weakest: float = 0.5

    @property
    def share(self) -> float:
        return float(np.mean(self.standing > HIT))

    def significance(self, chance: float = 0.5) -> float:
        """Standings are uniform at a wrong place. Each half has predicted the other, so only one counts."""
        excess = max(float(self.standing.mean()) - chance, 0) / (2 * (1 - chance))
        return 12 * excess**2 * len(self.standing) / (2 * math.log(10))


def on_bends(task: Task, start: Fit, vouched: float = 0.0) -> Measurement | None:
    """None if the overlap is too small. Unless the task may bend, the map stays flat and only the test is of use.

    Walls, roads and lines of text agree in part at many wrong places. So partial agreement counts only as far as
    something else has `vouched` for the place, from 0 to 1.
    """
    if (bender := bender_for(task, start)) is None or not (states := bender.descent(start)):
        return None
    credit = max(vouched, float(np.interp(states[-1].share, PARTLY, (0, 1))))
    is_promising, decoys = credit * sum(state.significance() for state in states) > PROMISING, list[State]()
    if is_promising and states[-1].weakest < DECISIVE:
        wrong = replace(start, matrix=start.matrix @ affine(1.0, bender.wrong_shift(start)))
        decoys = bender.descent(wrong, len(states))
    significance = credit * _beyond_chance(states, decoys)
    state = next((state for state in reversed(states) if state.significance() > PROMISING), states[0])
    share = state.share if state.share > PLAINLY else max(state.share for state in states)
    return Measurement(
        state.fit, significance, share, bend_uncertainty(task, state), is_by_edges=True, is_bent=task.may_bend
    )


def _beyond_chance(states: list[State], decoys: list[State]) -> float:
    """The levels' significance, each against its decoy's. It is void if what they gain lies in one direction only."""
    chances = [float(np.clip(decoy.standing.mean(), 0.5, 0.95)) for decoy in decoys] + [USUAL_CHANCE] * len(states)
    floors = [max(decoy.weakest, 0.5) for decoy in decoys] + [0.5] * len(states)
    weakest = sum(state.weakest - floor for state, floor in zip(states, floors, strict=False))
    evenness = weakest / max(sum(float(state.standing.mean()) - 0.5 for state in states), 1e-3)
    total = sum(state.significance(chance) for state, chance in zip(states, chances, strict=False))
    return total * float(np.interp(evenness, EVEN, (0, 1)))


def bender_for(task: Task, fit: Fit) -> "Bender | None":
    box = overlap_box(task, fit)
    if box is None or np.prod(box[1] - box[0]) * min(magnification(fit), 1) ** 2 < LEAST_AREA:
        return None
    return Bender(task, box, _polarity(task, box, fit))


def through_pairs(task: Task, fit: Fit, source: Array, image: Array) -> Fit:
    """The fit, bent through the matcher's pairs if each half of them predicts the other better for it."""
    if len(source) < LEAST_PAIRS or (box := overlap_box(task, fit)) is None:
        return fit
    shifts = project(np.linalg.inv(fit.matrix), image) - source
    data = Shifts.plain(source, shifts)
    return replace(fit, bend=fitted_bend(Bend.over(box, LEVELS[0].cells), data, np.zeros_like(shifts)).bend)


@dataclass(frozen=True)
class Bender:
    """`polarity` is that of `matches`."""

    task: Task
    box: Array
    polarity: float

    def descent(self, fit: Fit, count: int | None = None) -> list[State]:
        """Through `count` levels; or for as long as they promise anything and the tones cannot take over."""
        states = list[State]()
        for level in LEVELS[:count]:
            layers = layers_of(self.task, self.box, fit, level.area)
            if (found := matches(*layers[:3], level.reach, self.polarity)) is None:
                break
            states.append(last := self._searched(fit, layers, found, level))
            fit, is_plain = last.fit, self.polarity != 0 and last.share > PLAINLY
            if count is None and len(states) > 1 and (is_plain or last.significance() < PROMISING):
                break
        return states

    def wrong_shift(self, fit: Fit) -> Array:
        """Of the shifts that are too long to be made good, the one that suits the template best, as along its text."""
        layers = layers_of(self.task, self.box, fit, LEVELS[1].area)
        far = round(DECOY * layers.fixed.size**0.5)
        return next(likeliest_repeats(detail(layers.fixed, layers.valid), 0.8 * far, far)) / layers.from_template[0, 0]

    def _searched(self, start: Fit, layers: Layers, found: Matches, level: Level) -> State:
        options = []
        for pooled in False, True:
            data = Shifts(found.centres, *found.shifts(pooled), found.halves)
            fit, miss, held_out = self.fitted(start, layers, data, level)
            options.append(State(fit, found.standing(held_out), miss, found.weakest(held_out)))
            if options[0].share > PLAINLY:
                break
        return max(options, key=lambda state: state.standing.mean())

    def fitted(self, fit: Fit, layers: Layers, data: Shifts, level: Level) -> tuple[Fit, float, Array]:
        """From shifts in the layers: the next map, its typical miss, and each shift as the other half predicts it."""
        source, image = layers.ends(fit, data.points, data.shifts)
        known, trust = data.known, data.trust(np.zeros_like(data.shifts))
        matrix = best_plane(
            self.box, fit.matrix, source, image, np.minimum(known * trust, np.quantile(known * trust, 0.7))
        )
        if self.task.model != "homography":
            matrix = least_squares(self.task.model, source, project(matrix, source))
        shifts, start = (project(np.linalg.inv(matrix), points) - source for points in (image, fit.forward(source)))
        left = replace(data, points=source, shifts=shifts)
        result = (
            fitted_bend(Bend.over(self.box, level.cells), left, start, level.stiffness)
            if self.task.may_bend
            else Fitted(None, 0 * start, left.trust(0 * start))
        )
        good = np.argsort(-result.trust * (known >= np.quantile(known, 0.3)), kind="stable")[: max(len(known) // 2, 4)]
        fitted = Fit(matrix, source[np.sort(good)], image[np.sort(good)], result.bend)
        miss = float(np.average(lengths(shifts - result.held_out), weights=known * result.trust)) * magnification(
            fitted
        )
        return fitted, miss, data.shifts + (result.held_out - shifts) * layers.from_template[0, 0]


def _polarity(task: Task, box: Array, fit: Fit) -> float:
    """Whether the tones go together or against each other, at a size where a rough map already shows it."""
    agreement = layers_of(task, box, fit, LEVELS[0].area / 2).agreement
    return float(np.sign(agreement)) * (abs(agreement) > 0.15)


def bend_uncertainty(task: Task, state: State) -> float:
    """The held-out miss; and at a corner far from any evidence, as much as the map bends elsewhere."""
    fit, corners = state.fit, corners_of(task.template.shape)
    if fit.bend is None:
        return state.miss / 2
    gaps = lengths(corners[:, None] - fit.template_points).min(axis=1) / (0.2 * lengths(corners[2]))
    bending = float(np.sqrt(np.square(fit.bend.shifts(fit.template_points)).sum(axis=1).mean())) * magnification(fit)
    return 2 * (state.miss + bending * float(gaps.clip(max=1.5).mean()))
