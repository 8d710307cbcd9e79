"""Running a source: the graph matcher makes hypotheses of its problems, and a record is kept of what was tried."""

import cmath
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice

from imreg.arrays import corners_of
from imreg.deadline import checkpoint
from imreg.errors import TooLargeError
from imreg.geometry.degenerate import unless_degenerate
from imreg.images.pair import Pair
from imreg.matchers.protocol import Matcher
from imreg.matchers.registry import name_of
from imreg.propose.matching import hypotheses_of, matchings
from imreg.propose.source import PLAUSIBLE, Cost, Hypothesis, Problem, Source
from imreg.results.alignment import agreeing
from imreg.search.place import Place
from imreg.trace import ACCEPTED, Measures, Trace
from imreg.verify.verdict import Rejection

LEAST_DIFFERENCE = 1e-3  # keeps the margin of an identical copy finite


@dataclass
class Proposer:
    """
    Attributes:
        on_source: is told each source's name as it begins, to show progress.
        tried: those names.
        problems: those of the images as they are, for the picture of a miss and its reason.
        too_large: the matcher's refusal of a problem, if there was one.
    """

    matcher: Matcher
    on_source: Callable[[str], None] | None = None
    tried: list[str] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)
    too_large: TooLargeError | None = None
    _trace: Trace = field(default_factory=Trace)
    _judged: int = 0

    @contextmanager
    def running(self, source: Source, pair: Pair, every_matching: bool = False) -> Iterator[Iterator[Hypothesis]]:
        """The source's hypotheses, each worked out when it is asked for."""
        checkpoint()
        if self.on_source is not None:
            self.on_source(source.name)
        self.tried.append(source.name)
        judged_before = self._judged
        yield self._hypotheses(source, pair, None if every_matching else source.rivals)
        if self._judged == judged_before:
            self._trace.add(_label(source, pair), "proposed nothing new")

    def trace(self, source: Source, pair: Pair, place: Place | None) -> None:
        """Record what became of a hypothesis."""
        self._judged += 1
        if place is None:
            self._trace.add(_label(source, pair), "no camera could give it")
        else:
            rejection = place.verdict.rejection
            fate = rejection.value if rejection else ACCEPTED
            self._trace.add(_label(source, pair), fate, lambda: _figures(place, name_of(self.matcher)))

    def _hypotheses(self, source: Source, pair: Pair, most_matchings: int | None) -> Iterator[Hypothesis]:
        for proposal in source.propose(pair):
            if isinstance(proposal, Hypothesis):
                yield proposal
                continue
            if source.cost <= Cost.MODERATE and not pair.is_mirrored:
                self.problems.append(proposal)
            try:
                yield from self._matched(source, pair, proposal, most_matchings)
            except TooLargeError as error:  # this matcher needs a shortlist, which other sources may provide
                self.too_large = error
                self.tried[-1] = f"{source.name} (too large for this matcher)"

    def _matched(self, source: Source, pair: Pair, problem: Problem, most: int | None) -> Iterator[Hypothesis]:
        """The hypotheses of the `most` best matchings, until more than the source's `rivals` have held none."""
        barren = 0
        for pairs in islice(matchings(pair, problem, self.matcher), most):
            checkpoint()
            hypotheses = hypotheses_of(pair, problem, pairs)
            first = next(hypotheses, None)
            if first is not None:
                yield first
                yield from hypotheses
                yield from self._looked_closer(source, pair, first)
            else:
                barren += 1
                if barren > source.rivals:
                    return

    def _looked_closer(self, source: Source, pair: Pair, rough: Hypothesis) -> Iterator[Hypothesis]:
        """The hypotheses of the better problem that a source may make from a plausible answer."""
        if source.closer_look is None or rough.prior <= PLAUSIBLE:
            return
        problem = unless_degenerate(source.closer_look)(pair, rough.fit)
        if problem is not None:
            for pairs in islice(matchings(pair, problem, self.matcher), 1):
                yield from hypotheses_of(pair, problem, pairs)


def _label(source: Source, pair: Pair) -> str:
    return f"{source.name}, mirrored" if pair.is_mirrored else source.name


def _figures(place: Place, matcher: str) -> Measures:
    """A place's figures by name, and the margin of the one that decided, if one did."""
    evidence = place.evidence
    margin = place.measured.margin
    rejection = place.verdict.by_default
    figures = {
        "x": place.centre[0],
        "y": place.centre[1],
        "angle": math.degrees(cmath.phase(place.pose)),
        "scale": abs(place.pose),
        "parameters": evidence.parameters,
        "significance": evidence.significance,
        "correlation": evidence.correlation,
        "coverage": evidence.coverage,
    }
    if (matches := place.hypothesis.matches) is not None:
        corners = corners_of(place.pair.template.shape)
        figures[f"the {matcher} matcher's matches"] = len(agreeing(*matches.ends, place.fit.forward, corners))
    if rejection in (Rejection.LIMITS, Rejection.COLOUR):
        return figures, None
    if place.policy.exact and rejection in (None, Rejection.CONTENT):
        figures["difference"] = place.likeness.difference
        margin = min(margin, 1 / max(place.likeness.difference, LEAST_DIFFERENCE))
    return figures, margin if (margin >= 1) == (rejection is None) else None
