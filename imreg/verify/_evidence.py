"""The one measure of whether an alignment is real. It depends on the two images and the transform, and on nothing else.

At each octave the warped pair becomes two fields of normalised gradients, one unsigned and one signed. Let r be a
field's correlation between the images, beyond what nearby wrong shifts give, and n its effective sample size. Unrelated
images correlate as well with a probability of about (1 - r^2)^(n/2). The *significance* is minus the base-10 logarithm
of that, for the better field, summed over the octaves, less a price for the transform's freedom.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import cv2
import numpy as np

from imreg._arrays import Array, corners_of
from imreg.geometry._limits import local_map, magnification
from imreg.geometry._selection import models_near
from imreg.geometry._transforms import PARAMETERS, Fit
from imreg.images._correlation import circular, cross_spectrum
from imreg.images._fields import gradient_fields, power_of
from imreg.images._pair import Pair
from imreg.refine._warped import LEAST_SIDE, warped_pair
from imreg.verify._prominence import prominence

AREA = 400**2  # pixels of the smaller image at the finest octave. A small overlap gets its share of them, and no more.
OCTAVES = 5
MOST_CORRELATION = 0.995  # beyond it, the noise of resampling would decide
RIVAL_WEIGHT = 0.6  # of the best wrong shift's correlation that is discounted, so that lines of text say little
PRICES = 0.5, 1.5, 4.5  # of each parameter beyond a shift's two; of a factor of e in scale, and in stretch
REAL = 16.0  # significance. It is far above zero because the transform was chosen, from very many, for looking right.
DECISIVE = 120.0  # significance beyond which finer octaves need not be asked
LEAST_INLIER_RATIO = 0.15  # less is a shared logo or caption, not a shared scene


class Agreement(NamedTuple):
    """Of the better field at one octave.

    Attributes:
        rival: the highest correlation at a shift of 4 to 14 pixels.
        repetition: the same at any shift from 4 pixels.
        inlier_ratio: the share of the overlap's detail over which the agreement is spread.
    """

    correlation: float
    rival: float
    repetition: float
    samples: float
    inlier_ratio: float

    @property
    def significance(self) -> float:
        chance = RIVAL_WEIGHT * min(max(self.rival, 0.0), 1.0)
        partial = min(max(self.correlation - chance, 0.0) / (1 - chance), MOST_CORRELATION)
        return -self.samples / 2 * math.log10(1 - partial**2)


class Measure:
    """The measure of one transform. Octaves are taken from coarse to fine, and only as far as a question needs."""

    def __init__(self, pair: Pair, fit: Fit):
        self._pair, self._fit = pair, fit
        self._pending, self._known = _agreements(pair, fit), list[Agreement]()

    @cached_property
    def parameters(self) -> int:
        """Of the simplest model that holds the transform."""
        corners = self._fit.template_points.mean(axis=0) + corners_of(self._pair.template.shape) / 2
        return PARAMETERS[
            [*models_near("homography", self._fit.matrix, corners - np.ptp(corners, axis=0) / 2, 0.02)][-1]
        ]

    def exceeds(self, bound: float, gross: bool = False) -> bool:
        """`gross` is before the parameters are paid for."""
        total = _gross if gross else self._net
        while total(self._known) <= bound and (agreement := next(self._pending, None)) is not None:
            self._known.append(agreement)
        return total(self._known) > bound

    @cached_property
    def significance(self) -> float:
        """Over all octaves. Transforms are ranked by it."""
        self._known += self._pending
        return self._with_prominence(self._net(self._known))

    @cached_property
    def evidence(self) -> "Evidence":
        self.exceeds(DECISIVE)
        count = next((n for n in range(len(self._known)) if self._net(self._known[:n]) > DECISIVE), len(self._known))
        agreements = self._known[:count]
        weights = [agreement.significance + 1e-9 for agreement in agreements]
        correlation, _, repetition, _, ratio = np.average(agreements, axis=0, weights=weights) if count else np.zeros(5)
        significance = self._with_prominence(self._net(agreements))
        return Evidence(significance, float(correlation), float(repetition), float(ratio), self.parameters)

    def _with_prominence(self, significance: float) -> float:
        """It can lift a plain copy to twice what is needed. Whatever has more has no use for it."""
        is_plain = significance < 2 * REAL and max((a.correlation for a in self._known), default=0) > 0.5
        return min(significance + 3 * prominence(self._pair, self._fit.matrix), 2 * REAL) if is_plain else significance

    def _net(self, agreements: list[Agreement]) -> float:
        """A richer model must earn its parameters."""
        return _gross(agreements) * (1 - 0.015 * (self.parameters - 2)) - self._price

    @cached_property
    def _price(self) -> float:
        longer, shorter = np.log(np.linalg.svd(local_map(self._fit), compute_uv=False))
        return float(np.dot(PRICES, (self.parameters - 2, abs(longer + shorter) / 2, min(longer - shorter, 1))))


class LayoutMeasure:
    """Stands in where the user has ruled out the pixels. The significance is that of the paired keypoints."""

    parameters = 0

    def __init__(self, significance: float):
        self.significance, self.evidence = significance, Evidence(significance)


@dataclass(frozen=True)
class Evidence:
    """The significance, summed only until it is decisive; and the octaves' means, weighted by what each added to it."""

    significance: float
    correlation: float = 0.0
    repetition: float = 0.0
    inlier_ratio: float = 1.0
    parameters: int = 0

    @property
    def margin(self) -> float:
        """The alignment is real from 1.

        More significance is needed if it agrees in only a few spots, as three stars do; or weakly and at other shifts
        too, as the letter cells of two typewritten pages do.
        """
        spread = self.inlier_ratio / LEAST_INLIER_RATIO
        needed = REAL * (1.25 if self.repeats and self.correlation < 0.5 else 1)
        return min(max(self.significance, 0.0) / needed * min(spread / 2, 1), spread)

    @property
    def repeats(self) -> bool:
        """Whether another shift correlates so well that the pattern may be periodic."""
        return self.repetition > max(0.4 * self.correlation, 0.25)

    @property
    def is_decisive(self) -> bool:
        """Whether no other transform can be expected to do better, unless the pattern repeats."""
        return (
            self.significance > DECISIVE or (self.correlation > 0.9 and self.margin > 2)
        ) and self.inlier_ratio > 0.35


def _gross(agreements: list[Agreement]) -> float:
    return sum(agreement.significance for agreement in agreements)


def _agreements(pair: Pair, fit: Fit) -> Iterator[Agreement]:
    smaller = min(pair.template.area, pair.scene.area / max(magnification(fit), 1e-6) ** 2)
    outline = pair.overlap_outline(fit.matrix)
    share = float(np.prod(np.ptp(outline, axis=0) + 1)) / smaller if len(outline) else 0.0
    if (warped := warped_pair(pair, fit, AREA * min(share, 2.0))) is None:
        return
    pyramid = [[image.astype(np.float32) for image in (warped.template, warped.scene, warped.mask)]]
    while len(pyramid) < OCTAVES and min(pyramid[-1][0].shape) >= 3 * LEAST_SIDE:
        pyramid.append([cv2.pyrDown(image) for image in pyramid[-1]])
    for template, scene, valid in reversed(pyramid):
        mask = cv2.erode(cv2.threshold(valid, 0.9, 1, cv2.THRESH_BINARY)[1], None)
        if cv2.countNonZero(mask) >= LEAST_SIDE**2:
            fields = gradient_fields(template, mask), gradient_fields(scene, mask)
            options = map(_agreement, *fields, (False, True))
            best, inlier_ratio = max(options, key=lambda option: option[0].significance)
            yield best._replace(inlier_ratio=inlier_ratio())


def _agreement(ours: Array, theirs: Array, may_invert: bool) -> tuple[Agreement, Callable[[], float]]:
    """The agreement of two fields, and a function for its inlier ratio, which only the better field needs.

    The correlation at all shifts shows how much chance gives on this pair. Its variance holds for detail that is evenly
    spread. Where both images have theirs in the same few places, as two unrelated floor plans do once their outlines
    meet, the variance is greater by the factor `crowding`.
    """
    own, other = power_of(ours), power_of(theirs)
    energy = cv2.sumElems(own)[0] * cv2.sumElems(other)[0] + 1e-12
    shared = cv2.blur(own, (5, 5)) * cv2.blur(other, (5, 5))
    surface = circular(cross_spectrum(ours, theirs))
    sign = -1 if may_invert and surface[0, 0] < 0 else 1
    crowding = max(cv2.sumElems(shared)[0] * surface.size / energy, 1.0)
    samples = min(energy * surface.size / (cv2.norm(surface, cv2.NORM_L2SQR) * crowding + 1e-12), own.size)
    surface *= np.float32(sign / energy**0.5)
    correlation, surface[_around_zero(surface, 3)] = float(surface[0, 0]), 0
    if surface[_around_zero(surface, 4)].max() > 0.97 * correlation:  # straight edges fix nothing along them
        samples = 0.0
    rivals = float(surface[_around_zero(surface, 14)].max()), float(surface.max())

    def inlier_ratio() -> float:
        agreeing = _concentration(cv2.transform(ours * theirs, np.full((1, 2), sign, np.float32)))
        return min(agreeing / (_concentration(cv2.sqrt(shared.clip(0))) + 1e-9), 1.0)

    return Agreement(correlation, *rivals, samples, 1.0), inlier_ratio


def _around_zero(surface: Array, reach: int) -> tuple[Array, ...]:
    return np.ix_(*(np.arange(-reach, reach + 1) % side for side in surface.shape))


def _concentration(image: Array) -> float:
    """Over how many of 12 x 12 cells an image's sum is spread: the participation ratio."""
    rows, columns = (np.unique(np.linspace(0, side, 13).round().astype(int)) for side in image.shape)
    cells = np.diff(np.diff(cv2.integral(image)[np.ix_(rows, columns)], axis=0), axis=1)
    return float(max(cells.sum(), 0) ** 2 / (np.square(cells).sum() + 1e-300))
