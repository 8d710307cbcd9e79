"""The one measure of whether an alignment is real. It depends on the two images and the transform, and on nothing else.

At each octave the warped pair becomes two fields of normalised gradients, one unsigned and one signed. Let r be a
field's correlation between the images, beyond what nearby wrong shifts give, and n its effective sample size. Unrelated
images correlate as well with a probability of about (1 - r^2)^(n/2). The *significance* is minus the base-10 logarithm
of that, for the better field, summed over the octaves, less a price for the transform's freedom.
"""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import chain, tee
from typing import NamedTuple

import cv2
import numpy as np

from imreg.arrays import Array, corners_of
from imreg.geometry.limits import local_map, magnification
from imreg.geometry.selection import simplest_model
from imreg.geometry.transforms import PARAMETERS, Fit
from imreg.images.correlation import circular
from imreg.images.fields import gradient_fields, power_of, spectrum_of
from imreg.images.pair import Pair
from imreg.keypoints.dots import DOT_FIELD, dottedness
from imreg.refine.warped import LEAST_SIDE, WarpedPair, warped_pair
from imreg.verify.prominence import prominence

# The smaller image is compared at this many pixels in the finest octave. A partial overlap gets proportionally fewer.
AREA = 400**2
OCTAVES = 5
TWO_GRIDS = 160**2  # pixels; from this area on, it is quicker to warp the coarse octaves onto a separate grid
MOST_CORRELATION = 0.995  # beyond it, the noise of resampling would decide
# This fraction of the best wrong shift's correlation is discounted, so that lines of text count for little.
RIVAL_WEIGHT = 0.6
# Penalties on the significance: for each parameter beyond a translation's two, for a factor of e in scale, and for a
# factor of e in stretch.
PRICES = 0.5, 1.5, 4.5
# The significance that a real alignment needs. It is far above zero because the transform was chosen, from very many,
# for looking right.
REAL = 16.0
CLOSE_DOTS = 0.8  # the correlation from which a field of dots is a close copy
DECISIVE = 120.0  # the significance beyond which finer octaves need not be measured
LEAST_INLIER_RATIO = 0.15  # less is a shared logo or caption, not a shared scene


class Agreement(NamedTuple):
    """How well the two images agree at one octave, in the more significant of their two gradient fields.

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
        self._pair, self._fit, self._known = pair, fit, list[Agreement]()
        coarse, self._fine = _agreements(pair, fit)
        self._coarse, again = tee(coarse)
        self._pending = chain(again, self._fine)

    @cached_property
    def glance(self) -> float:
        """The significance of the cheap, coarse octaves, without the penalty for the parameters."""
        return _gross(list(self._coarse))

    def at_a_glance(self) -> "Measure":
        """Drop the costly fine octaves from this measure, for a hypothesis that is being abandoned."""
        self._fine.close()
        return self

    @cached_property
    def parameters(self) -> int:
        """The number of parameters of the simplest model that reproduces the transform."""
        corners = corners_of(self._pair.template.shape) / 2
        corners += self._fit.template_points.mean(axis=0) - corners[2] / 2
        return PARAMETERS[simplest_model(self._fit.matrix, corners, 0.02)]

    def exceeds(self, bound: float, gross: bool = False) -> bool:
        """Whether the significance exceeds `bound`. With `gross`, the penalty for the parameters is left out."""
        total = _gross if gross else self._net
        while total(self._known) <= bound and (agreement := next(self._pending, None)) is not None:
            self._known.append(agreement)
        return total(self._known) > bound

    @cached_property
    def significance(self) -> float:
        """The significance summed over all octaves. Transforms are ranked by it."""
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
        is_loose = significance >= REAL and correlation < CLOSE_DOTS and self._pair.scene.cached(dottedness) > DOT_FIELD
        return Evidence(significance, float(correlation), float(repetition), float(ratio), self.parameters, is_loose)

    def _with_prominence(self, significance: float) -> float:
        """Add the prominence of a copy with little detail. That can raise its significance to at most 2 * `REAL`."""
        is_plain = significance < 2 * REAL and max((a.correlation for a in self._known), default=0) > 0.5
        return min(significance + 3 * prominence(self._pair, self._fit.matrix), 2 * REAL) if is_plain else significance

    def _net(self, agreements: list[Agreement]) -> float:
        """The significance less the penalty for the transform's parameters, scale and stretch."""
        return _gross(agreements) * (1 - 0.015 * (self.parameters - 2)) - self._price

    @cached_property
    def _price(self) -> float:
        longer, shorter = np.log(np.linalg.svd(local_map(self._fit), compute_uv=False))
        return float(np.dot(PRICES, (self.parameters - 2, abs(longer + shorter) / 2, min(longer - shorter, 1))))


class LayoutMeasure:
    """Replaces `Measure` under `geometry_only`. The significance is that of the paired keypoints."""

    parameters = 0

    def __init__(self, significance: float):
        self.significance, self.evidence = significance, Evidence(significance)


@dataclass(frozen=True)
class Evidence:
    """A summary of the measure.

    The significance is summed over the octaves only until it is decisive. The correlation, repetition and inlier ratio
    are means over those octaves, weighted by each one's significance.

    Attributes:
        is_loose_among_dots: whether the scene is a field of dots, such as stars, and this is no close copy.
    """

    significance: float
    correlation: float = 0.0
    repetition: float = 0.0
    inlier_ratio: float = 1.0
    parameters: int = 0
    is_loose_among_dots: bool = False

    @property
    def margin(self) -> float:
        """The evidence as a multiple of what is needed, so the alignment is real if this is at least 1.

        More significance is needed if the images agree in only a few spots. More is also needed if they agree weakly
        and at other shifts too, as the letter cells of two typewritten pages do.
        """
        spread = self.inlier_ratio / LEAST_INLIER_RATIO
        needed = REAL * (1.25 if self.repeats and self.correlation < 0.6 else 1)
        if self.is_loose_among_dots:  # any dot fits any other, and every two parameters bring one pair together
            needed *= self.parameters / 2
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


class _Field(NamedTuple):
    """What is needed of one image's field. `detail` is its local energy."""

    values: Array
    spectrum: Array
    detail: Array
    energy: float


class _Octaves:
    """The pyramid of one image of a warped pair. Each octave's two fields are made when they are first needed."""

    def __init__(self, image: Array, masks: list[Array]):
        self.masks, self._images, self._fields = masks, [image.astype(np.float32)], dict[int, list[_Field]]()
        for _ in masks[1:]:
            self._images.append(cv2.pyrDown(self._images[-1]))

    def fields(self, octave: int) -> list[_Field]:
        if octave not in self._fields:
            self._fields[octave] = [
                _Field(field, spectrum_of(field), cv2.blur(power := power_of(field), (5, 5)), cv2.sumElems(power)[0])
                for field in gradient_fields(self._images[octave], self.masks[octave])
            ]
        return self._fields[octave]


def _agreements(pair: Pair, fit: Fit) -> tuple[Generator[Agreement], Generator[Agreement]]:
    """The octaves' agreements from coarse to fine, as two generators.

    For a large overlap the second yields the two finest octaves, which have their own grid. Otherwise it is empty.
    """
    zoom, outline = max(magnification(fit), 1e-6), pair.overlap_outline(fit.matrix)
    sides = np.ptp(outline, axis=0) + 1 if len(outline) else np.zeros(2)
    share = float(sides.prod()) / min(pair.template.area, pair.scene.area / zoom**2)
    most = AREA * min(share, 2.0)
    area = min(most, float(sides.prod()) * (1 if zoom**2 > 0.8 else zoom**2))
    if area < TWO_GRIDS or area * sides.min() / sides.max() < (16 * LEAST_SIDE) ** 2:
        return _on_grid(pair, fit, most, range(OCTAVES)), _on_grid(pair, fit, most, range(0))
    return _on_grid(pair, fit, area / 4, range(1, OCTAVES - 1)), _on_grid(pair, fit, most, range(2))


def _on_grid(pair: Pair, fit: Fit, area: float, octaves: range) -> Generator[Agreement]:
    """The agreements at these octaves of a grid of at most `area` pixels. Octaves that are too small are skipped."""
    if not octaves or (warped := warped_pair(pair, fit, area)) is None:
        return
    ours = _of_template(warped, octaves.stop)
    theirs = _Octaves(warped.scene, ours.masks)
    for octave in reversed(range(octaves.start, len(ours.masks))):
        if cv2.countNonZero(ours.masks[octave]) >= LEAST_SIDE**2:
            options = map(_agreement, ours.fields(octave), theirs.fields(octave), (False, True))
            best, inlier_ratio = max(options, key=lambda option: option[0].significance)
            yield best._replace(inlier_ratio=inlier_ratio())


def _of_template(warped: WarpedPair, octaves: int) -> _Octaves:
    """The template's octaves. The latest are cached, since copies that are wholly in view share one grid."""
    latest = warped.pair.cached(_latest).setdefault(octaves, {})
    key = warped.to_grid.round(9).tobytes(), warped.size, warped.valid.tobytes()
    if warped.is_glyph or (known := latest.get(key)) is None:
        valid = [warped.mask]
        while len(valid) < octaves and min(valid[-1].shape) >= 3 * LEAST_SIDE:
            valid.append(cv2.pyrDown(valid[-1]))
        masks = [cv2.erode(cv2.threshold(level, 0.9, 1, cv2.THRESH_BINARY)[1], None) for level in valid]
        latest.clear()
        known = latest[key] = _Octaves(warped.template, masks)
    return known


def _latest(_pair: Pair) -> dict[int, dict[object, _Octaves]]:
    return {}


def _agreement(ours: _Field, theirs: _Field, may_invert: bool) -> tuple[Agreement, Callable[[], float]]:
    """The agreement of two fields, and a function for its inlier ratio, which only the better field needs.

    The correlation at all shifts shows how much chance gives on this pair. That estimate of the variance assumes evenly
    spread detail. Where both images have their detail in the same few places, as two unrelated floor plans do once
    their outlines meet, the variance is greater by the factor `crowding`.
    """
    energy, shared = ours.energy * theirs.energy + 1e-12, ours.detail * theirs.detail
    surface = circular(cv2.mulSpectrums(ours.spectrum, theirs.spectrum, 0, conjB=True))
    sign = -1 if may_invert and surface[0, 0] < 0 else 1
    crowding = max(cv2.sumElems(shared)[0] * surface.size / energy, 1.0)
    samples = min(energy * surface.size / (cv2.norm(surface, cv2.NORM_L2SQR) * crowding + 1e-12), shared.size)
    surface *= np.float32(sign / energy**0.5)
    correlation, surface[_around_zero(surface.shape, 3)] = float(surface[0, 0]), 0
    if surface[_around_zero(surface.shape, 4)].max() > 0.97 * correlation:  # straight edges cannot fix a position
        samples = 0.0
    rivals = float(surface[_around_zero(surface.shape, 14)].max()), float(surface.max())

    def inlier_ratio() -> float:
        products = ours.values * theirs.values
        agreeing = _concentration(sign * (products[..., 0] + products[..., 1]))
        return min(agreeing / (_concentration(cv2.sqrt(cv2.max(shared, 0))) + 1e-9), 1.0)

    return Agreement(correlation, *rivals, samples, 1.0), inlier_ratio


@lru_cache(maxsize=256)
def _around_zero(shape: tuple[int, ...], reach: int) -> tuple[Array, ...]:
    return np.ix_(*(np.arange(-reach, reach + 1) % side for side in shape))


@lru_cache(maxsize=256)
def _cell_corners(shape: tuple[int, ...]) -> tuple[Array, ...]:
    return np.ix_(*(np.unique(np.linspace(0, side, 13).round().astype(int)) for side in shape))


def _concentration(image: Array) -> float:
    """Over how many of 12 x 12 cells an image's sum is spread: the participation ratio."""
    sums = cv2.integral(image)[_cell_corners(image.shape)]
    cells = (sums[1:, 1:] - sums[1:, :-1] - sums[:-1, 1:] + sums[:-1, :-1]).ravel()
    return float(max(cells.sum(), 0) ** 2 / (cells @ cells + 1e-300))
