"""The transform that putative matches agree on, and whether chance explains that. Their rows already correspond."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from imreg.arrays import Array, as_complex, first_occurrences, lengths, project, spread
from imreg.geometry.degenerate import unless_degenerate
from imreg.geometry.significance import binomial_significance
from imreg.geometry.transforms import PARAMETERS, SAMPLE_SIZES, Fit, least_squares, polished
from imreg.native.guided_ransac import Sampled, Side, guided_ransac

# Points may be in any unit. Their *pixel* is 1, unless that is outside these shares of their extent.
PIXEL_SHARES = 1 / 2500, 1 / 250
EXTENT_SAMPLE, EXTENT_TAIL = 100, 0.05  # the extent is that of so many points, less this share at either end
USUAL_EXTENT = 1000.0  # assumed for a single point

# The tolerance in such pixels, and the most rounds of sampling: first for keypoints, of which very few may be right;
# and if that finds nothing, for rough points, such as those that someone has clicked.
SEARCHES = (4.0, 20_000), (12.0, 500)
# The final gate follows the noise, between these bounds.
LEAST_GATE, MOST_GATE = 3.0, 12.0
GATE_OVER_MEDIAN = 3.2  # under Gaussian noise, this multiple of the median error holds 99.9 % of the right pairs
FEW = 16  # inliers; reweighting would cling to any four of so few, and repeats among them matter
LEAST_ERROR = 1e-3  # below this, agreement is no further evidence

LEAST_SIGNIFICANCE = 4.0  # above zero, since neighbouring keypoints are not independent


class PutativeFit(NamedTuple):
    """A fit, and which of the pairs are its inliers. `sampled` is where it began."""

    fit: Fit
    is_inlier: Array
    significance: float
    sampled: Sampled


@dataclass(frozen=True)
class Putative:
    """Pairs of points, each side with its middle and its extent. The tolerance of a side is its pixel."""

    template: Side
    scene: Side

    @classmethod
    def of(cls, template_points: Array, scene_points: Array) -> "Putative":
        return cls(_side_of(template_points), _side_of(scene_points))

    def __len__(self) -> int:
        return len(self.template.points)

    @property
    def pixel(self) -> float:
        """In the scene's unit."""
        return self.scene.tolerance

    def agreement(self, model: str) -> PutativeFit | None:
        """The most significant transform. None if every sample is degenerate."""
        found = []
        for tolerance, rounds in SEARCHES:
            agreement = self._agreement_within(model, tolerance, rounds)
            if agreement is None:
                continue
            if agreement.significance >= LEAST_SIGNIFICANCE:
                return agreement
            found.append(agreement)
        return max(found, key=lambda agreement: agreement.significance, default=None)

    @unless_degenerate
    def refitted(self, model: str, start: Array) -> tuple[Fit, Array] | None:
        """Reweighted least squares from a matrix, and the mask of the pairs within a gate that follows their noise."""
        ours, theirs = self.template.points, self.scene.points
        wide = polished(model, start, ours, theirs, MOST_GATE * self.pixel)
        if wide is None:
            return None
        errors = lengths(project(wide.matrix, ours) - theirs)
        middle = min((wide.count + SAMPLE_SIZES[model]) // 2, wide.count - 1)  # the smallest were fitted away
        gate = GATE_OVER_MEDIAN * float(np.partition(errors, middle)[middle])
        is_inlier = errors < min(max(gate, LEAST_GATE * self.pixel), MOST_GATE * self.pixel)
        ours, theirs = ours.compress(is_inlier, axis=0), theirs.compress(is_inlier, axis=0)
        matrix = least_squares(model, ours, theirs) if SAMPLE_SIZES[model] <= len(ours) < FEW else wide.matrix
        return Fit(matrix, ours, theirs), is_inlier

    def _agreement_within(self, model: str, tolerance: float, rounds: int) -> PutativeFit | None:
        template = self.template._replace(tolerance=tolerance * self.template.tolerance)
        scene = self.scene._replace(tolerance=tolerance * self.pixel)
        if model in ("translation", "rigid"):
            template = template._replace(extent=scene.extent)
        sampled = guided_ransac(PARAMETERS[model], template, scene, rounds)
        refitted = self.refitted(model, sampled.matrix) if sampled.support else None
        if refitted is None:
            return None
        fit, is_inlier = refitted
        return PutativeFit(fit, is_inlier, self._significance(model, fit, sampled, scene.tolerance), sampled)

    def _significance(self, model: str, fit: Fit, sampled: Sampled, tolerance: float) -> float:
        """Minus the logarithm of how often wrong pairs would agree as well with the transform of any sample."""
        size = SAMPLE_SIZES[model]
        checks = min(sampled.support, _distinct_count(fit)) - size
        if checks <= 0:
            return -math.inf
        worst = float(lengths(fit.residuals).max()) * math.sqrt(fit.count / (fit.count - size))
        error = min(max(worst, LEAST_ERROR * self.pixel), tolerance)
        if_spread_evenly = (2 * tolerance / self.scene.extent) ** 2 * math.pi / 2
        chance = max(sampled.chance, if_spread_evenly) * (error / tolerance) ** 2
        samples = math.comb(sampled.pairs, size)
        return float(binomial_significance(checks, sampled.pairs - size, chance)) - math.log10(samples)


def _distinct_count(fit: Fit) -> int:
    """SIFT gives one place several orientations, and so one pair several times."""
    if fit.count >= FEW:
        return fit.count
    return min(len(first_occurrences(as_complex(points))) for points in (fit.template_points, fit.scene_points))


def _side_of(points: Array) -> Side:
    """A few wild points, such as a tracker's lost ones, do not count towards the extent."""
    ordered = np.sort(points.take(spread(len(points), EXTENT_SAMPLE), axis=0), axis=0)
    tail = int(EXTENT_TAIL * len(ordered))
    (left, top), (right, bottom) = ordered[tail].tolist(), ordered[-1 - tail].tolist()
    extent = math.hypot(right - left, bottom - top) or USUAL_EXTENT
    pixel = min(max(1.0, PIXEL_SHARES[0] * extent), PIXEL_SHARES[1] * extent)
    return Side(np.ascontiguousarray(points), (left + right) / 2, (top + bottom) / 2, extent, pixel)
