"""How well two aligned images agree at one resolution, and how well chance would make them agree."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import cv2
import numpy as np

from imreg.arrays import Array
from imreg.images.correlation import circular, samples_in
from imreg.images.fields import gradient_fields, power_of, spectrum_of

MOST_CORRELATION = 0.995  # beyond it, the noise of resampling would decide
PEAK_RADIUS = 3  # pixels; a smaller shift is the same alignment, and a larger one is a wrong one
NEARBY_RADIUS = 14  # pixels; the reach of the wrong shifts that are discounted
NEARBY_DISCOUNT = 0.6  # the share of their best correlation that is discounted, so that lines of text count for little
RIDGE = 0.97  # if a shift just outside the peak keeps this share of the correlation, the edges all run one way
ENERGY_WINDOW = 5, 5  # pixels over which a field's local energy is averaged
CELLS = 12  # along each side, for the coverage
TINY = 1e-12


class GradientField:
    """One image's (h, w, 2) field of normalised gradients, and what every comparison needs of it."""

    def __init__(self, values: Array):
        power = power_of(values)
        self.values = values
        self.spectrum = spectrum_of(values)
        self.local_energy = cv2.blur(power, ENERGY_WINDOW)
        self.energy = cv2.sumElems(power)[0]


def fields_of(grey: Array, mask: Array) -> tuple[GradientField, GradientField]:
    """The unsigned field, of doubled angles, which survives a change of sensor; and the signed one."""
    unsigned, signed = gradient_fields(grey, mask)
    return GradientField(unsigned), GradientField(signed)


@dataclass(frozen=True)
class Agreement:
    """The comparison of two gradient fields at every shift.

    Attributes:
        correlation: with no shift.
        nearby: the highest correlation at a wrong shift within `NEARBY_RADIUS`.
        repetition: the highest correlation at any wrong shift.
        samples: the effective sample size.
        sign: -1 if one image is the other's negative, and else 1.
    """

    correlation: float
    nearby: float
    repetition: float
    samples: float
    sign: int
    fields: tuple[GradientField, GradientField]

    @cached_property
    def significance(self) -> float:
        """The negative log p-value: unrelated fields reach a correlation r with a probability of (1 - r^2)^(n/2)."""
        explained = NEARBY_DISCOUNT * min(max(self.nearby, 0.0), 1.0)
        partial = max(self.correlation - explained, 0.0) / (1 - explained)
        return -self.samples / 2 * math.log10(1 - min(partial, MOST_CORRELATION) ** 2)

    def coverage(self) -> float:
        """The share of the two images' common detail over which the agreement is spread."""
        ours, theirs = self.fields
        products = ours.values * theirs.values
        agreeing = _cells_occupied(self.sign * (products[..., 0] + products[..., 1]))
        detailed = _cells_occupied(cv2.sqrt(cv2.max(ours.local_energy * theirs.local_energy, 0)))
        return min(agreeing / (detailed + TINY), 1.0)


def best_agreement(ours: tuple[GradientField, ...], theirs: tuple[GradientField, ...]) -> Agreement:
    """That of the two unsigned fields or of the two signed ones, whichever is the more significant."""
    unsigned = agreement(ours[0], theirs[0], may_invert=False)
    signed = agreement(ours[1], theirs[1], may_invert=True)
    return max(unsigned, signed, key=lambda option: option.significance)


def agreement(ours: GradientField, theirs: GradientField, may_invert: bool) -> Agreement:
    """Correlate two fields at all shifts. The wrong shifts show what chance gives on this very pair."""
    energy = ours.energy * theirs.energy + TINY
    surface = circular(cv2.mulSpectrums(ours.spectrum, theirs.spectrum, 0, conjB=True))
    sign = -1 if may_invert and surface[0, 0] < 0 else 1
    surface *= np.float32(sign / math.sqrt(energy))

    # The variance over the shifts assumes evenly spread detail. Where both images have theirs in the same few places,
    # as two unrelated floor plans do once their outlines meet, it is greater by this factor.
    crowding = cv2.sumElems(ours.local_energy * theirs.local_energy)[0] * surface.size / energy
    samples = min(samples_in(surface) / max(crowding, 1.0), ours.local_energy.size)

    correlation = float(surface[0, 0])
    surface[_around_zero(surface.shape, PEAK_RADIUS)] = 0
    if surface[_around_zero(surface.shape, PEAK_RADIUS + 1)].max() > RIDGE * correlation:
        samples = 0.0  # parallel edges cannot fix a position along them
    nearby = float(surface[_around_zero(surface.shape, NEARBY_RADIUS)].max())
    return Agreement(correlation, nearby, float(surface.max()), samples, sign, (ours, theirs))


def _cells_occupied(image: Array) -> float:
    """Over how many cells of a coarse grid an image's sum is spread: the participation ratio."""
    sums = cv2.integral(image)[_cell_corners(image.shape)]
    cells = (sums[1:, 1:] - sums[1:, :-1] - sums[:-1, 1:] + sums[:-1, :-1]).ravel()
    total = float(cells.sum())
    return total**2 / float(cells @ cells) if total > 0 else 0.0


@lru_cache
def _around_zero(shape: tuple[int, ...], radius: int) -> tuple[Array, ...]:
    """An index of the shifts up to `radius`, in a surface that wraps around."""
    return np.ix_(*(np.arange(-radius, radius + 1) % side for side in shape))


@lru_cache
def _cell_corners(shape: tuple[int, ...]) -> tuple[Array, ...]:
    return np.ix_(*(np.unique(np.linspace(0, side, CELLS + 1).round().astype(int)) for side in shape))
