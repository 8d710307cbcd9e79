"""The search: each source in turn proposes hypotheses, until the answer is settled."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain, groupby
from typing import cast

import numpy as np

from imreg.arrays import Array, affine, as_linear, corners_of, project
from imreg.deadline import Stopped, checkpoint, until
from imreg.errors import TooLargeError
from imreg.geometry.degenerate import unless_degenerate
from imreg.graphs.graph import picked
from imreg.images.pair import Pair
from imreg.matchers.protocol import Matcher
from imreg.propose.matching import hypotheses_of, matchings
from imreg.propose.poses import best_turn
from imreg.propose.repeats import other_periods
from imreg.propose.source import PROMISING, Cost, Hypothesis, Problem, Source, hypotheses_at
from imreg.propose.sources import sources_for
from imreg.search.ahead import Ahead, working_ahead
from imreg.search.decision import MARGINAL, Decision, decided
from imreg.search.places import Places
from imreg.trace import ACCEPTED, Trace
from imreg.verify.policy import Policy

MAX_COPIES = 1000
REPLICA = 0.975  # correlation of a copy that differs from the template only by noise
MORE_PATIENCE = 4  # each copy found allows one more failure in a row, up to this many


@dataclass
class Search:
    """One search, and all that it learns on the way.

    Attributes:
        deadline: on the clock of `time.monotonic`.
        problems: those that the matcher was given, for the picture of a miss and its reason.
    """

    pair: Pair
    policy: Policy
    matcher: Matcher
    on_source: Callable[[str], None] = lambda name: None
    deadline: float = math.inf
    is_out_of_time: bool = False
    places: Places = field(default_factory=Places)
    tried: list[str] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)
    too_large: TooLargeError | None = None
    trace: Trace = field(default_factory=Trace)

    def run(self, sides: tuple[bool, ...], only: Callable[[Source], bool] = lambda source: True) -> None:
        """Run the sources.

        `sides` says for each pass whether the template is mirrored. With two passes, the sources of one cost run on
        both sides before an answer can end the search.
        """
        try:
            with until(lambda: time.monotonic() > self.deadline), working_ahead() as ahead:
                self._run(sides, only, ahead)
        except Stopped:
            self.is_out_of_time = True
        if self.policy.min_score == 0 and not self.places.accepted:
            self._judge(self.pair, "correlation", hypotheses_at(self.pair, [_centred(self.pair)]), 1)

    def _run(self, sides: tuple[bool, ...], only: Callable[[Source], bool], ahead: Ahead) -> None:
        pairs = [self.pair.flipped() if is_mirrored else self.pair for is_mirrored in sides]
        steps = [(source, pair) for pair in pairs for source in sources_for(pair) if only(source)]
        steps.sort(key=lambda step: step[0].cost)
        for _, together in groupby(steps, key=lambda step: step[0].cost if len(sides) > 1 else id(step)):
            for source, pair in [step for step in together if self._is_due(step[0])]:
                if source.cost >= Cost.LOW and not self.places.accepted:  # it is not an easy pair
                    ahead.begin(other for other, _ in steps[steps.index((source, pair)) + 1 :])
                self._try(pair, source, ahead)

    def _is_due(self, source: Source) -> bool:
        """The weaker or the more contested the best answer so far, the more sources get their turn."""
        sure = [decision for decision in self.places.accepted if decision.doubt is None]
        if not sure:
            return True
        if self.pair.every_copy and source.finds_copies:
            known = [one.measure.evidence for one in sure]
            plain = sum(one.margin > MARGINAL and not one.is_decisive for one in known)
            return not source.needs_detail or plain <= max(0.75 * len(sure), 3)
        best = max(sure, key=lambda decision: decision.measure.evidence.significance)
        if (evidence := best.measure.evidence).is_decisive and (evidence.correlation > 0.9 or not best.is_stationary):
            return False
        if evidence.margin < 2 or self._is_contested():
            return not self.pair.every_copy
        may_add = (source.finds_copies and self.pair.has_room) or (evidence.margin < 4 and not best.is_settled)
        return source.is_brief or (may_add and source.cost <= Cost.MODERATE)

    def _is_contested(self) -> bool:
        """Whether different answers fit about equally, and none of them well."""
        best, is_ambiguous = self.places.best()
        return is_ambiguous and best.measure.evidence.correlation < 0.6

    def _try(self, pair: Pair, source: Source, ahead: Ahead) -> None:
        checkpoint()
        self.on_source(source.name)
        self.tried.append(source.name)
        before = len(self.places.decisions)
        for hypotheses in self._groups(pair, source, ahead.proposals(source)):
            if self._judge(pair, source.name, hypotheses, source.patience) and (
                pair.every_copy or not self._is_contested()
            ):
                break
        if len(self.places.decisions) == before:
            self.trace.add(_named(source.name, pair), "proposed nothing new")

    def _groups(
        self, pair: Pair, source: Source, proposed: Iterable[Problem | Hypothesis]
    ) -> Iterator[Iterable[Hypothesis]]:
        """The hypotheses of each problem are one group, and so are those that the source proposes itself."""
        for kind, proposals in groupby(proposed, key=type):
            if kind is Problem:
                yield from (self._matched(pair, source, problem) for problem in cast(Iterator[Problem], proposals))
            else:
                yield cast(Iterator[Hypothesis], proposals)

    def _matched(self, pair: Pair, source: Source, problem: Problem) -> Iterator[Hypothesis]:
        """The matcher's hypotheses. A promising one that has settled nothing gets the source's closer look."""
        self.problems += [problem] * (source.cost <= Cost.MODERATE and not pair.is_mirrored)
        failures = 0
        if pair.every_copy and self.places.accepted and problem.candidates is not None:
            places = project(problem.to_scene, problem.ends(problem.candidates.pairs)[1])
            problem = replace(problem, candidates=picked(problem.candidates, ~self.places.explains(places)))
        try:
            for pairs in matchings(pair, problem, self.matcher):
                checkpoint()
                hypotheses = hypotheses_of(pair, problem, pairs)
                if (first := next(hypotheses, None)) is not None:
                    yield from chain([first], hypotheses)
                    if source.closer_look is not None and first.promise > PROMISING:
                        yield from self._rematched(pair, unless_degenerate(source.closer_look)(first.fit))
                elif (failures := failures + 1) >= source.patience + min(len(self.places.accepted), MORE_PATIENCE):
                    return
        except TooLargeError as error:  # this matcher needs a shortlist, which other sources may provide
            self.too_large = error
            self.tried[-1] += " (too large for this matcher)"

    def _rematched(self, pair: Pair, problem: Problem | None) -> Iterator[Hypothesis]:
        if problem is not None and (pairs := next(matchings(pair, problem, self.matcher), None)) is not None:
            yield from hypotheses_of(pair, problem, pairs)

    def _judge(self, pair: Pair, source: str, hypotheses: Iterable[Hypothesis], patience: int) -> bool:
        """Decide on each in turn, until too many in a row have failed. Says whether any gave a sure answer."""
        failures, is_sure = 0, False
        for hypothesis in hypotheses:
            checkpoint()
            if self.places.knows(pair, hypothesis):
                continue
            if pair.every_copy and self.places.is_taken(pair, hypothesis.fit):
                continue
            wanted = self._among_copies(pair, hypothesis) if pair.every_copy and pair.has_room else hypothesis
            decision = None if wanted is None else self._decide(pair, source, wanted)
            is_real, is_accepted = decision is not None and decision.is_real, decision in self.places.accepted
            failures = 0 if is_accepted and (is_real or pair.every_copy) else failures + (not is_real)
            if decision is not None and decision.doubt is None and is_accepted:
                is_first, is_sure = not is_sure, True
                if not pair.every_copy and (self._is_unique(decision) or (is_first and self._has_periods(decision))):
                    break
            copies = len(self.places.accepted)
            if failures >= patience + min(copies, MORE_PATIENCE) * pair.every_copy or copies >= MAX_COPIES:
                break
        return is_sure

    def _among_copies(self, pair: Pair, hypothesis: Hypothesis) -> Hypothesis | None:
        """The hypothesis to judge in a search for every copy, or None to skip it.

        Once direct alignment has found clear copies, its result is trusted. A start on which it fails is skipped unless
        it is promising.
        """
        if hypothesis.matches is not None and not hypothesis.is_final:
            hypothesis = best_turn(pair, hypothesis)
        latest = [copy for copy in self.places.accepted[-9:] if copy.hypothesis.aligned is not None]
        if pair.must_answer or not latest or np.median([copy.measure.evidence.margin for copy in latest]) < 1.9:
            return hypothesis
        if (aligned := hypothesis.aligned) is None:
            return hypothesis if hypothesis.promise > 0 else None
        # Among replicas, one that is less alike is partly hidden, and needs weights for each pixel.
        replicas = sum(copy.hypothesis.aligned.correlation > REPLICA for copy in latest if copy.hypothesis.aligned)
        is_hidden = replicas > max(1, len(latest) / 2) and aligned.correlation < REPLICA
        return replace(hypothesis, promise=0.0, aligned=None if is_hidden else aligned)

    def _decide(self, pair: Pair, source: str, hypothesis: Hypothesis) -> Decision | None:
        if (decision := decided(pair, self.policy, source, hypothesis)) is None:
            self.trace.add(_named(source, pair), "no camera could give it")
            return None
        if pair.every_copy and self.places.is_taken(pair, decision.fit):
            self.trace.add(_named(source, pair), "refining led it to a copy that is known, or out of view")
            return None
        self.places.add(decision)
        objection = decision.objection.value if decision.objection else "it is a lesser view of a look-alike"
        self.trace.add(
            _named(source, pair), ACCEPTED if decision in self.places.accepted else objection, decision.traced
        )
        return decision

    def _is_unique(self, decision: Decision) -> bool:
        """Whether its source's further hypotheses can add nothing: neither a better answer, nor a second copy."""
        is_only_place = not self.pair.has_room or decision.source == "initial"
        evidence = decision.measure.evidence
        is_still = evidence.is_decisive and evidence.correlation > 0.9  # nothing in the picture can have moved
        return is_only_place and (decision.is_settled or is_still) and not evidence.repeats

    def _has_periods(self, decision: Decision) -> bool:
        """Whether the decision's pattern repeats. If so, the likeliest other periods are also judged, as rivals."""
        pair = decision.pair
        matrices = other_periods(pair, decision.fit) if decision.measure.evidence.repeats else None
        for hypothesis in hypotheses_at(pair, matrices or (), promise=1.0):
            if not self.places.knows(pair, hypothesis):
                self._decide(pair, decision.source, replace(hypothesis, matches=decision.hypothesis.matches))
        return bool(matrices)


def _named(source: str, pair: Pair) -> str:
    return source + ", mirrored" * pair.is_mirrored


def _centred(pair: Pair) -> Array:
    """The transform that centres the template on the scene.

    It is the fallback for `min_score=0` when the template does not fit into the scene, or nothing resembles it.
    """
    linear = as_linear(np.exp(-pair.limits.excess(np.eye(2))))
    ours, theirs = (corners_of(picture.shape).mean(axis=0) for picture in (pair.template, pair.scene))
    return affine(linear, theirs - linear @ ours)
