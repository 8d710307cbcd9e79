"""When to stop. The numbers here decide how much is tried, and never whether a place is accepted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from statistics import median_low

from imreg.propose.source import Cost
from imreg.verify.explanation import Explanation
from imreg.verify.measure import Evidence
from imreg.verify.verdict import THRESHOLDS, margin_of, strength_of

EFFORTS = {"quick": Cost.LOW, "thorough": max(Cost)}


@dataclass(frozen=True)
class Budget:
    """A margin or a strength is a multiple of what the verdict needs."""

    # The dearest source that may run.
    most_cost: Cost = EFFORTS["thorough"]

    # From this margin an answer is probable, and from this strength it is clear. Each leaves out the dearer sources.
    probable_margin: float = 2.0
    clear_strength: float = 4.0
    most_cost_if_probable: Cost = Cost.MODERATE
    most_cost_if_clear: Cost = Cost.LOW

    # An answer whose agreement has less coverage than this may fit one part, and another answer the rest.
    widespread_coverage: float = 0.35
    # Nothing can beat a probable answer that correlates this closely.
    close_correlation: float = 0.9

    # An answer agrees all over if this share of its windows do. Images that correlate less than this never do, as
    # between two sensors.
    all_over_inlier_ratio: float = 0.65
    weak_correlation: float = 0.45

    # Refinement ends at this margin if the answer agrees all over, or if it has this strength and this inlier ratio.
    settled_margin: float = 1.5
    settled_strength: float = 4.0
    settled_inlier_ratio: float = 0.3

    # The significance that a start needs to get its first refiner, its second, and each further one: a fifth, two and
    # three fifths of what a match needs.
    worth_refining: tuple[float, ...] = (3.2, 6.4, 9.6)
    # A start that its source believes gets this many refiners, whatever it shows.
    refiners_if_likely: int = 2

    # In a search for every copy, this many more hypotheses than a source's `rivals` may fail in a row.
    more_failures: int = 4
    # This many copies show how much evidence a whole one gives.
    telling_copies: int = 4
    # The scene is searched again for the looks of at most this many copies.
    most_teachers: int = 3

    # An answer gets no second look if it leaves less than the first share of the detail; or less than the second, and
    # that weighs less than what it explains, which may be only a broad rim.
    nothing_unexplained: float = 0.08
    little_unexplained: float = 0.15
    # Where only a part agrees, the correlation is about that part's share. One below this share of the coverage is
    # spread thinly over all, as between two sensors, so a decisive answer then needs no map.
    diffuse_correlation: float = 0.62

    def at_most_quick(self) -> "Budget":
        return replace(self, most_cost=min(self.most_cost, EFFORTS["quick"]))

    def for_copies(self) -> "Budget":
        """True copies come well aligned, and may be many. So a real one is settled, and others must be nearly real."""
        nearly_real = (THRESHOLDS.significance,)  # before the penalty
        return replace(self, settled_margin=1, settled_strength=1, settled_inlier_ratio=0, worth_refining=nearly_real)


class Certainty(IntEnum):
    """How unlikely it is that another source has a better answer."""

    OPEN = 0
    PROBABLE = 1
    CLEAR = 2
    DECISIVE = 3


def certainty_of(evidence: Evidence, budget: Budget) -> Certainty:
    """Of a sure place."""
    is_widespread = evidence.coverage >= budget.widespread_coverage
    if margin_of(evidence) < budget.probable_margin:
        return Certainty.OPEN
    if is_widespread and evidence.correlation >= budget.close_correlation:
        return Certainty.DECISIVE
    if strength_of(evidence) < budget.clear_strength:
        return Certainty.PROBABLE
    return Certainty.DECISIVE if is_widespread else Certainty.CLEAR


def is_worth_running(cost: Cost, certainty: Certainty, budget: Budget) -> bool:
    """The less certain the best answer so far, the dearer the sources that get their turn."""
    if cost > budget.most_cost or certainty is Certainty.DECISIVE:
        return False
    if certainty is Certainty.CLEAR:
        return cost <= budget.most_cost_if_clear
    if certainty is Certainty.PROBABLE:
        return cost <= budget.most_cost_if_probable
    return True


def is_worth_exhausting(cost: Cost, copies: Sequence[Certainty], budget: Budget) -> bool:
    """The later sources add partly hidden copies, which prove nothing where whole ones are not even clear."""
    is_plain = len(copies) >= budget.telling_copies and median_low(copies) < Certainty.CLEAR
    return cost <= Cost.MADE_FOR_IT or not is_plain


def is_diffuse(evidence: Evidence, budget: Budget) -> bool:
    is_thin = evidence.correlation < budget.diffuse_correlation * evidence.coverage
    return is_thin and certainty_of(evidence, budget) is Certainty.DECISIVE


def leaves_a_rest(explanation: Explanation, budget: Budget) -> bool:
    """Not if little is left, or if the answer is real on the rest too, as between two sensors."""
    share = explanation.unexplained_share
    if share < budget.nothing_unexplained:
        return False
    if share < budget.little_unexplained and explanation.rest_weight < explanation.weight:
        return False
    return explanation.rest_significance < THRESHOLDS.significance


def needed_to_refine(refiners_tried: int, budget: Budget) -> float:
    """Each refiner that has failed to settle a hypothesis raises the significance that the next one asks of it."""
    return budget.worth_refining[min(refiners_tried, len(budget.worth_refining) - 1)]
