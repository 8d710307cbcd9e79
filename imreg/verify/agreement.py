"""How well two aligned images agree at one resolution, and how well chance would make them agree."""

import math
from typing import NamedTuple

from imreg.arrays import Array
from imreg.native.field_correlation import Reference, Sums

MOST_CORRELATION = 0.995  # beyond it, the noise of resampling would decide
PEAK_RADIUS = 3  # pixels; a smaller shift is the same alignment, and a larger one is a wrong one
NEARBY_RADIUS = 14  # pixels; the reach of the wrong shifts that are discounted
NEARBY_DISCOUNT = 0.6  # the share of their best correlation that is discounted, so that lines of text count for little
RIDGE = 0.97  # if a shift just outside the peak keeps this share of the correlation, the edges all run one way
SIGNED = 1  # which of the two `gradient_fields` changes its sign in an image's negative
TINY = 1e-12


class Agreement(NamedTuple):
    """The comparison of two gradient fields at every shift. The wrong shifts show what chance gives on this very pair.

    Attributes:
        correlation: with no shift.
        nearby: the highest correlation at a wrong shift within `NEARBY_RADIUS`.
        repetition: the highest correlation at any wrong shift.
        samples: the effective sample size.
        coverage: the share of the two images' common detail over which the agreement is spread.
    """

    correlation: float
    nearby: float
    repetition: float
    samples: float
    coverage: float

    @property
    def significance(self) -> float:
        """The negative log p-value: unrelated fields reach a correlation r with a probability of (1 - r^2)^(n/2)."""
        explained = NEARBY_DISCOUNT * min(max(self.nearby, 0.0), 1.0)
        partial = max(self.correlation - explained, 0.0) / (1 - explained)
        return -self.samples / 2 * math.log10(1 - min(partial, MOST_CORRELATION) ** 2)


def best_agreement(ours: Reference, theirs: Array) -> Agreement:
    """The more significant of two: that of the unsigned fields, which survive a change of sensor, and the signed."""
    _, height, width, _ = theirs.shape
    options = []
    for our_energy, sums in zip(ours.energies, ours.correlate(theirs, SIGNED, PEAK_RADIUS, NEARBY_RADIUS), strict=True):
        energy = our_energy * sums.energy + TINY
        norm = math.sqrt(energy)
        samples = min(_effective_samples(sums, energy, math.prod(ours.period)), height * width)
        coverage = min(sums.agreeing_cells / (sums.detailed_cells + TINY), 1.0) if sums.product > 0 else 0.0
        options.append(Agreement(sums.product / norm, sums.nearby / norm, sums.anywhere / norm, samples, coverage))
    return max(options, key=lambda option: option.significance)


def _effective_samples(sums: Sums, energy: float, shifts: int) -> float:
    """One over the variance of the correlation over all shifts."""
    is_ridge = sums.beside_peak > RIDGE * sums.product  # parallel edges cannot fix a position along them
    if is_ridge or not sums.mean_square:
        return 0.0
    # That variance assumes evenly spread detail. Where both images have theirs in the same few places, as two unrelated
    # floor plans do once their outlines meet, it is greater by this factor.
    crowding = sums.shared_energy * shifts / energy
    return energy / sums.mean_square / max(crowding, 1.0)
