"""When to stop. The numbers here only save time: raising one makes a search try more, and never accept more readily."""

from dataclasses import dataclass
from enum import IntEnum

from imreg.propose.source import Cost
from imreg.verify.measure import Evidence
from imreg.verify.verdict import margin_of, strength_of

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
    whole_inlier_ratio: float = 0.65
    weak_correlation: float = 0.45

    # Refinement ends once a whole or clear answer has this margin, and this share of its windows agree.
    settled_margin: float = 1.5
    settled_inlier_ratio: float = 0.3

    # The agreement that a hypothesis needs to get its first refiner, its second, and each further one.
    worth_refining: tuple[float, ...] = (3.2, 6.4, 9.6)

    # In a search for every copy, this many more hypotheses than a source's own patience may fail in a row.
    more_patience: int = 4
    # Once that search has a probable copy, a further hypothesis needs this agreement to be refined any more.
    worth_refining_beside_copies: float = 16.0


class Certainty(IntEnum):
    """How unlikely it is that another source has a better answer."""

    OPEN = 0
    PROBABLE = 1
    CLEAR = 2
    DECISIVE = 3


def certainty_of(evidence: Evidence, is_stationary: bool, budget: Budget) -> Certainty:
    """Of a sure place. Frames that lie pixel on pixel (`is_stationary`) may share only their sensor's pattern."""
    is_widespread = evidence.coverage >= budget.widespread_coverage
    if margin_of(evidence) < budget.probable_margin:
        return Certainty.OPEN
    if is_widespread and evidence.correlation >= budget.close_correlation:
        return Certainty.DECISIVE
    if strength_of(evidence) < budget.clear_strength:
        return Certainty.PROBABLE
    if is_stationary or not is_widespread:
        return Certainty.CLEAR
    return Certainty.DECISIVE


def is_worth_running(cost: Cost, certainty: Certainty, budget: Budget) -> bool:
    """The less certain the best answer so far, the dearer the sources that get their turn."""
    if cost > budget.most_cost or certainty is Certainty.DECISIVE:
        return False
    if certainty is Certainty.CLEAR:
        return cost <= budget.most_cost_if_clear
    if certainty is Certainty.PROBABLE:
        return cost <= budget.most_cost_if_probable
    return True


def is_worth_refining(agreement: float, refiners_tried: int, budget: Budget) -> bool:
    """Each refiner that has failed to settle a hypothesis raises what the next one asks of it."""
    return agreement > budget.worth_refining[min(refiners_tried, len(budget.worth_refining) - 1)]
