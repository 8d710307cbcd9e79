"""The one measure of an alignment. It sees the two images and a matrix, and never who proposed it.

At each octave the images' gradients are correlated, and the octave's *significance* is the negative log p-value of that
correlation. The measure is their sum, less a penalty for the transform's freedom. `verdict.py` says how much is enough.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain

import cv2
import numpy as np

from imreg.arrays import Array, corners_of, project
from imreg.caching import cached_property
from imreg.geometry.bend import Bend
from imreg.geometry.limits import local_map
from imreg.geometry.selection import simplest_model
from imreg.geometry.transforms import PARAMETERS, Fit
from imreg.images.identical import is_identical
from imreg.images.pair import Pair
from imreg.keypoints.dots import DOT_FIELD, dottedness
from imreg.verify.octaves import Octave, octaves_of
from imreg.verify.prominence import prominence

AMPLE = 80.0  # five times what a match needs; once the sum has passed this, the costlier octaves are left out
IDENTICAL = 10_000.0  # given to a copy that equals the template in every sample, which chance cannot do

# Each parameter beyond a shift's two costs a fixed amount and a share of the sum, since it lets chance fit better.
PARAMETER_PENALTY, PARAMETER_SHARE = 0.5, 0.015
# So does a factor of e in scale, or in stretch up to that factor.
SCALE_PENALTY, STRETCH_PENALTY = 1.5, 4.5
SAME_TRANSFORM = 0.02  # pixels within which a simpler model counts as the same transform

# A plain template, such as a red dot, has too little detail to be significant. If it correlates above PLAIN_COPY, its
# prominence among the scene's other places counts too, with this weight, and up to twice what a match needs.
PLAIN_COPY, PROMINENCE_WEIGHT, MOST_WITH_PROMINENCE = 0.5, 3.0, 32.0


@dataclass(frozen=True)
class Evidence:
    """What the verdict needs of a measure. The three shares are means over the octaves, weighted by significance.

    Attributes:
        significance: summed until it is `AMPLE`, less the penalty.
        correlation: of the gradient fields.
        repetition: the highest correlation at a wrong shift.
        coverage: the share of the overlap's detail over which the agreement is spread.
        parameters: those of the simplest model that gives the transform.
        is_among_dots: whether the scene is a field of dots, such as stars.
    """

    significance: float
    correlation: float = 0.0
    repetition: float = 0.0
    coverage: float = 1.0
    parameters: int = PARAMETERS["translation"]
    is_among_dots: bool = False


class Measure:
    """The measure of one transform. Its grid and its penalty are taken at the middle of the overlap.

    Attributes:
        fit: the transform, anchored there.
    """

    def __init__(self, pair: Pair, matrix: Array, bend: Bend | None = None):
        self._pair = pair
        middle = _middle_of_overlap(pair, matrix)
        anchor = corners_of(pair.template.shape).mean(axis=0) if middle is None else middle
        self.fit = Fit(matrix, anchor[None], project(matrix, anchor[None]), bend)
        coarse, fine = ((), ()) if middle is None else octaves_of(pair, self.fit)
        self._coarse, self._fine = _Remembered(coarse), _Remembered(fine)

    @cached_property
    def coarse_significance(self) -> float:
        """The sum over the cheap, coarse octaves alone, before the penalty."""
        return _total(list(self._coarse))

    def abandon(self) -> None:
        """Leave out the costly fine octaves for good."""
        self._fine = _Remembered(())

    @cached_property
    def evidence(self) -> Evidence:
        if self._is_identical:
            return Evidence(IDENTICAL, correlation=1.0)
        octaves = self._octaves_until(lambda octaves: self._net(octaves) > AMPLE)
        if not octaves:
            return Evidence(-self._penalty, coverage=0.0, parameters=self.parameters)
        weights = np.array([octave.significance for octave in octaves]) + np.finfo(float).eps
        mean = Octave(*(weights @ octaves / weights.sum()).tolist())
        is_among_dots = self._pair.scene.cached(dottedness) > DOT_FIELD
        significance = self._with_prominence(octaves)
        return Evidence(significance, mean.correlation, mean.repetition, mean.coverage, self.parameters, is_among_dots)

    @cached_property
    def full_significance(self) -> float:
        """Summed over every octave, so that two ample answers can be compared."""
        if self._is_identical:
            return IDENTICAL
        return self._with_prominence(self._octaves_until(lambda _: False))

    def agrees_beyond(self, least: float) -> bool:
        """Whether the octaves sum to more than this before the penalty, however odd the transform."""
        return _total(self._octaves_until(lambda octaves: _total(octaves) > least)) > least

    @cached_property
    def parameters(self) -> int:
        """Of the simplest model that gives the transform over a box of half the template's size, around the anchor."""
        box = corners_of(self._pair.template.shape) / 2
        box += self.fit.template_points[0] - box.mean(axis=0)
        return PARAMETERS[simplest_model(self.fit.matrix, box, SAME_TRANSFORM)]

    @cached_property
    def _is_identical(self) -> bool:
        return is_identical(self._pair, self.fit.matrix)

    def _octaves_until(self, is_enough: Callable[[list[Octave]], bool]) -> list[Octave]:
        """From coarse to fine, the fewest octaves that are enough; or all of them."""
        octaves: list[Octave] = []
        for octave in chain(self._coarse, self._fine):
            octaves.append(octave)
            if is_enough(octaves):
                break
        return octaves

    def _with_prominence(self, octaves: list[Octave]) -> float:
        significance = self._net(octaves)
        is_alike = any(octave.correlation > PLAIN_COPY for octave in octaves)
        if significance >= MOST_WITH_PROMINENCE or not is_alike:
            return significance
        return min(significance + PROMINENCE_WEIGHT * prominence(self._pair, self.fit.matrix), MOST_WITH_PROMINENCE)

    def _net(self, octaves: list[Octave]) -> float:
        return _total(octaves) * (1 - PARAMETER_SHARE * self._extra_parameters) - self._penalty

    @property
    def _extra_parameters(self) -> int:
        return self.parameters - PARAMETERS["translation"]

    @cached_property
    def _penalty(self) -> float:
        longer, shorter = np.log(np.linalg.svd(local_map(self.fit), compute_uv=False)).tolist()
        log_scale = abs(longer + shorter) / 2
        log_stretch = min(longer - shorter, 1.0)
        return PARAMETER_PENALTY * self._extra_parameters + SCALE_PENALTY * log_scale + STRETCH_PENALTY * log_stretch


class _Remembered:
    """Octaves that are each worked out once, when an iteration first gets that far."""

    def __init__(self, octaves: Iterable[Octave]):
        self._known: list[Octave] = []
        self._pending = iter(octaves)

    def __iter__(self) -> Iterator[Octave]:
        yield from self._known
        for octave in self._pending:
            self._known.append(octave)
            yield octave


def _middle_of_overlap(pair: Pair, matrix: Array) -> Array | None:
    """The centroid of the part of the template that lies in the scene. None if that is less than a pixel."""
    outline = pair.overlap_outline(matrix)
    if not len(outline):
        return None
    moments = cv2.moments(outline.astype(np.float32))
    if not moments["m00"] >= 1:
        return None
    return np.array([moments["m10"], moments["m01"]]) / moments["m00"]


def _total(octaves: list[Octave]) -> float:
    return sum(octave.significance for octave in octaves)
