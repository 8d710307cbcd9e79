"""Fitting a planar transform to a shortlist: RANSAC on a matching, then local optimisation over all candidates."""

from dataclasses import dataclass, replace

import numpy as np

from imreg.arrays import Array, box_corners, lengths, median
from imreg.geometry.bent_layouts import PLANE_SLACK, grown_bend
from imreg.geometry.degenerate import unless_degenerate
from imreg.geometry.layouts import CHANCE, FEW_PAIRS
from imreg.geometry.limits import magnification
from imreg.geometry.plausibility import is_plausible, loose_plane
from imreg.geometry.transforms import SAMPLE_SIZES, Fit, least_squares, robust_fit, simpler
from imreg.graphs.graph import points_of
from imreg.propose.matching import GATE, PERSPECTIVE_PAIRS
from imreg.sparse.shortlist import Errors, Shortlist

LEAST_SIGNIFICANCE = 6.0  # above zero, since neighbouring keypoints are not independent
MOST_SAMPLES = 20_000  # enough for a homography if one of the matcher's pairs in eight is right
MOST_ROUNDS = 8  # of local optimisation, which ends sooner once it gains no inlier
REACH = 4.0  # local optimisation looks this many tolerances away, since a fit to a few pairs extrapolates poorly
BEND_PAIRS = 12  # the fewest to try a bend on
# A growing bend takes in the pairs within this multiple of its median error on held-out points, which is far larger at
# its rim; but never beyond BEND_REACH tolerances, where wrong pairs would steer it.
BEND_GATE = 10.0
BEND_REACH = 3.0


@dataclass(frozen=True, eq=False)
class Consensus:
    """A fit, and the members of a shortlist that it holds within `tolerance`. It began from those of `matching`."""

    fit: Fit
    inliers: Array
    matching: Array
    tolerance: float
    significance: float

    def explains(self, matching: Array) -> bool:
        """Whether a matching and the inliers share over half of the smaller of the two."""
        shared = np.count_nonzero(np.isin(matching, self.inliers))
        return bool(2 * shared > min(len(matching), len(self.inliers)))


@dataclass(frozen=True)
class PlaneFitter:
    """Fits one of the five matrix models to the members of a shortlist."""

    shortlist: Shortlist
    model: str
    seed: int

    def verify(self, matching: Array) -> Consensus | str:
        """The transform that most of a matching agrees on, with all candidates that agree; or why there is none."""
        consensus = self._consensus(matching)
        if consensus is None:
            return FEW_PAIRS
        return consensus if consensus.significance >= LEAST_SIGNIFICANCE else CHANCE

    def as_homography(self, consensus: Consensus) -> Consensus | None:
        """The consensus grown again as a homography; None if it is one, or has too few pairs to fix one well."""
        if self.model == "homography" or consensus.fit.count < PERSPECTIVE_PAIRS:
            return None
        fit, inliers = self._optimised("homography", consensus.fit, consensus.tolerance)
        return replace(consensus, fit=fit, inliers=inliers)

    @unless_degenerate
    def bent(self, consensus: Consensus) -> Consensus | None:
        """The consensus with a bend, unless that loses inliers. The significance stays that of the plane."""
        shortlist = self.shortlist
        tolerance = consensus.tolerance
        members = np.union1d(consensus.matching, consensus.inliers)  # the matcher's pairs follow the bend
        if len(members) < BEND_PAIRS:
            return None
        plane = loose_plane(*shortlist.ends(members), tolerance, self.seed, PLANE_SLACK)
        if plane is None:
            return None

        def pair_up(fit: Fit, held_out_error: float) -> tuple[Array, Array]:
            gate = float(np.clip(BEND_GATE * held_out_error, tolerance, BEND_REACH * tolerance))
            return shortlist.ends(shortlist.inliers(_transfer_errors(fit), gate))

        box = box_corners(points_of(shortlist.query))[::2]
        fit, inliers = self._with_inliers(grown_bend(box, plane, len(members), pair_up), tolerance)
        return replace(consensus, fit=fit, inliers=inliers) if len(inliers) >= len(consensus.inliers) else None

    @unless_degenerate
    def _consensus(self, matching: Array) -> Consensus | None:
        if not self._is_overdetermined(matching):
            return None
        start = self._sampled(matching)
        if start is None:
            return None
        tolerance = GATE * self.shortlist.noise(magnification(start))
        fit, inliers = self._optimised(self.model, start, tolerance)
        if not self._is_overdetermined(inliers):
            return None
        return Consensus(fit, inliers, matching, tolerance, self._significance(fit, tolerance))

    def _is_overdetermined(self, members: Array) -> bool:
        """Whether there are more pairs than any transform would fit. An affine map stands in for a homography."""
        return len(members) > SAMPLE_SIZES[simpler(self.model, "affine")]

    def _sampled(self, matching: Array) -> Fit | None:
        """RANSAC's fit. Where the pairs are few, an affine map competes with the homography."""
        ours, theirs = self.shortlist.ends(matching)
        tolerance = GATE * self.shortlist.noise(_radius(theirs) / _radius(ours))
        models = [self.model]
        if self.model == "homography" and len(matching) < PERSPECTIVE_PAIRS:
            models = ["affine", "homography"]
        fits = (robust_fit(model, ours, theirs, tolerance, self.seed, most_samples=MOST_SAMPLES) for model in models)
        return max((fit for fit in fits if fit and is_plausible(fit)), key=lambda fit: fit.count, default=None)

    def _optimised(self, model: str, start: Fit, tolerance: float) -> tuple[Fit, Array]:
        """Local optimisation: fit again to the candidates in a wider gate, for as long as more of them agree."""
        fit, inliers = self._with_inliers(start, tolerance)
        for _ in range(MOST_ROUNDS):
            ours, theirs = self.shortlist.ends(self.shortlist.inliers(_transfer_errors(fit), REACH * tolerance))
            refit = robust_fit(model, ours, theirs, tolerance, self.seed, fit.matrix)
            if refit is None or not is_plausible(refit):
                break
            count_before = len(inliers)
            fit, inliers = self._with_inliers(refit, tolerance)
            if len(inliers) <= count_before:
                break
        return fit, inliers

    def _with_inliers(self, fit: Fit, tolerance: float) -> tuple[Fit, Array]:
        """The same map, paired with all the members that agree with it; and those members."""
        inliers = self.shortlist.inliers(_transfer_errors(fit), tolerance)
        ours, theirs = self.shortlist.ends(inliers)
        return replace(fit, template_points=ours, scene_points=theirs), inliers

    def _significance(self, fit: Fit, tolerance: float) -> float:
        def under(model: str, fit: Fit) -> float:
            errors = _transfer_errors(fit)
            return self.shortlist.significance(errors, tolerance, sample_size=SAMPLE_SIZES[model], dimensions=2)

        significance = under(self.model, fit)
        if significance >= LEAST_SIGNIFICANCE or self.model not in ("affine", "homography"):
            return significance
        # A similarity is fixed by fewer pairs, which leaves more of them to count as evidence.
        similarity = least_squares("similarity", fit.template_points, fit.scene_points)
        return under("similarity", replace(fit, matrix=similarity))


def _transfer_errors(fit: Fit) -> Errors:
    return lambda ours, theirs: lengths(fit.forward(ours) - theirs)


def _radius(points: Array) -> float:
    """The median distance of points from their middle."""
    return median(lengths(points - np.median(points, axis=0)))
