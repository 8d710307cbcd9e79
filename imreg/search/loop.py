"""The search for the best place: hypothesise and verify.

Sources say *where* the template might be, one measure says whether an alignment is *real*, and the policy says whether
it must also be *the same thing*. The three choices on the way are each a small function of plain numbers:

- `verify.verdict.decide`: is this place accepted?
- `budget.is_worth_running`: is another source needed?
- `ranking.rank`: which accepted place is the answer?
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

from imreg.deadline import checkpoint
from imreg.geometry.degenerate import unless_degenerate
from imreg.geometry.plausibility import is_plausible
from imreg.images.pair import Pair
from imreg.propose.repeats import other_periods
from imreg.propose.source import Hypothesis, Source
from imreg.search.budget import Budget, Certainty, is_worth_running
from imreg.search.place import Place
from imreg.search.places import Places
from imreg.search.proposer import Proposer
from imreg.search.ranking import choose
from imreg.search.refinement import Measured, by_keypoints, refine, unrefined
from imreg.verify.verdict import Policy, decide, is_real, repeats


@dataclass(frozen=True)
class Search:
    """One search, and what it has found so far.

    Attributes:
        sides: the pair, and with `mirror` the same with the template flipped. Each source runs on both.
    """

    sides: tuple[Pair, ...]
    proposer: Proposer
    policy: Policy
    budget: Budget
    places: Places = field(default_factory=Places)


def find_best(search: Search, sources: Iterable[Source]) -> None:
    """Run the sources, cheapest first, until the answer is certain enough to skip the rest."""
    for source in sources:
        if is_worth_running(source.cost, _certainty(search.places), search.budget):
            for pair in search.sides:
                run(search, source, pair)

    # Every period of a repeating pattern fits nearly as well, and no source's shortlist holds them all.
    if search.places.accepted:
        best = choose(search.places.accepted).place
        if best.is_sure and repeats(best.evidence):
            run(search, other_periods(best.source, best.fit, best.hypothesis.matches), best.pair)


def _certainty(places: Places) -> Certainty:
    """The highest of any place. But weakly correlated rivals may all be wrong periods of one facade."""
    if places.certainty is Certainty.OPEN:
        return Certainty.OPEN
    choice = choose(places.accepted)
    return Certainty.OPEN if choice.is_ambiguous and choice.place.is_weakly_correlated else places.certainty


def run(search: Search, source: Source, pair: Pair) -> None:
    """Judge one source's hypotheses. A decisive one that agrees all over ends that, unless they may be copies."""
    with search.proposer.running(source, pair) as hypotheses:
        for hypothesis in search.places.unknown(pair, hypotheses):
            place = consider(search, source, pair, hypothesis)
            if place is None:
                continue
            search.places.add(place)
            if not source.finds_copies and _leaves_nothing_to_find(place):
                return


def _leaves_nothing_to_find(place: Place) -> bool:
    return place.certainty is Certainty.DECISIVE and place.agrees_all_over and not place.leaves_a_rest


def consider(search: Search, source: Source, pair: Pair, hypothesis: Hypothesis) -> Place | None:
    """Judge a hypothesis, and trace what became of it."""
    checkpoint()
    place = judge(pair, source, hypothesis, search.policy, search.budget)
    search.proposer.trace(source, pair, place)
    return place


@unless_degenerate
def judge(pair: Pair, source: Source, hypothesis: Hypothesis, policy: Policy, budget: Budget) -> Place | None:
    """Refine, measure, and decide. None if no camera could give the hypothesis."""
    if not is_plausible(hypothesis.fit):
        return None
    measured = _refined_and_measured(pair, hypothesis, policy, budget)
    fit, is_within_limits = pair.limits.imposed(measured.refined.fit)
    likeness = measured.likeness(pair, fit, policy.exact)
    verdict = decide(measured.measure.evidence, likeness, is_within_limits, policy)
    return Place(pair, source, hypothesis, measured, fit, likeness, verdict, policy, budget)


def _refined_and_measured(pair: Pair, hypothesis: Hypothesis, policy: Policy, budget: Budget) -> Measured:
    if policy.geometry_only:
        return by_keypoints(pair, hypothesis)
    measured = refine(pair, hypothesis, budget)
    if policy.min_score is not None and not is_real(measured.measure.evidence, policy):
        return unrefined(pair, hypothesis)  # the score may still accept it, and refining on noise only distorts it
    return measured
