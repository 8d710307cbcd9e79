"""Climbing the ladder: run the matcher on each attempt's graphs, and judge what it yields."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import groupby
from operator import itemgetter

import numpy as np

from imreg._arrays import Array, lengths, project
from imreg._errors import TooLargeError
from imreg._trace import ACCEPTED, Trace
from imreg.attempts._attempt import Attempt, Cost, Problem
from imreg.attempts._ladder import ladder
from imreg.geometry._degenerate import unless_degenerate
from imreg.graphs._graph import Matching, picked, points_of
from imreg.matchers._protocol import Matcher, checked_matchings
from imreg.registration._finds import Find, best_of, differ, outshines
from imreg.registration._hypotheses import hypothesis_of, second_hypothesis
from imreg.registration._rivals import may_have_rivals, repeating_choice
from imreg.verdict._decision import Objection, Verdict
from imreg.verdict._judge import judge
from imreg.verdict._terms import THROUGHOUT, Task

MAX_COPIES = 1000
PROMISING = -4.0  # significance of a matching that earns a closer look; below what a verdict needs
WELL_CONFIRMED = 0.5  # share of the overlap that agrees, above which a closer look has nothing to add


@dataclass
class Search:
    """One climb, and all that it learns on the way.

    Attributes:
        finds: what was accepted.
        refused: what was measured and refused.
        fullest: of the problems with keypoints of the images themselves, the one with most.
        is_ambiguous: whether a repeating pattern was seen to fit in more ways than one.
    """

    task: Task
    matcher: Matcher
    on_attempt: Callable[[str], None] = lambda name: None
    finds: list[Find] = field(default_factory=list)
    refused: list[Find] = field(default_factory=list)
    is_ambiguous: bool = False
    tried: list[str] = field(default_factory=list)
    most_nodes: Array = field(default_factory=lambda: np.zeros(2, int))
    fullest: Problem | None = None
    has_matched: bool = False
    too_large: TooLargeError | None = None
    trace: Trace = field(default_factory=Trace)

    def climb(self, sides: tuple[bool, ...], only: Callable[[Attempt], bool] = lambda attempt: True) -> None:
        """Until something is sure, or for `every_copy` to the top. `sides` says for each pass whether it is mirrored.

        An image and its mirror image take each attempt together, so that the better of the two wins.
        """
        steps = []
        for is_mirrored in sides:
            task = self.task.flipped() if is_mirrored else self.task
            steps += [(rank, task, attempt, is_mirrored) for rank, attempt in enumerate(ladder(task))]
        for _, together in groupby(sorted(steps, key=itemgetter(0)), key=itemgetter(0)):
            due = [step for step in together if self._is_due(step[2]) and only(step[2])]
            for _, task, attempt, is_mirrored in due:
                self._try(task, attempt, is_mirrored)

    def best(self) -> tuple[Find, bool]:
        """The best find, and whether a different one is about as good."""
        find, has_rival = best_of(self.finds)
        return find, has_rival or self.is_ambiguous

    def _is_due(self, attempt: Attempt) -> bool:
        sure = [find.verdict for find in self.finds if find.verdict.doubt is None]
        may_do_better = (
            attempt.cost <= Cost.MODERATE and self.task.has_room and not any(v.is_beyond_rivals for v in sure)
        )
        return not sure or (attempt.finds_copies and (self.task.every_copy or may_do_better))

    def _try(self, task: Task, attempt: Attempt, is_mirrored: bool) -> None:
        self.on_attempt(attempt.name)
        self.tried.append(attempt.name)
        before, refused = len(self.finds), len(self.refused)
        for problem in attempt.problems():
            if problem.independence and attempt.cost <= Cost.MODERATE and not is_mirrored:
                self.fullest = max(problem, self.fullest or problem, key=lambda p: len(p.query) + len(p.target))
            try:
                self._solve(task, attempt, _within_limits(task, problem), is_mirrored)
            except TooLargeError as error:  # there is no shortlist, and the matcher needs one; other attempts have
                self.too_large = error
                self.tried[-1] += " (too large for this matcher)"
            if any(find.verdict.doubt is None for find in self.finds[before:]):
                return
        if (before, refused) == (len(self.finds), len(self.refused)):
            self.trace.add(attempt.name + ", mirrored" * is_mirrored, "proposed nothing")

    def _solve(self, task: Task, attempt: Attempt, problem: Problem, is_mirrored: bool) -> None:
        failures, is_first = 0, not self.task.every_copy
        for pairs in self._matchings(problem):
            if self._is_explained(problem, pairs, is_mirrored):
                continue
            verdicts = self._verdicts(task, attempt, problem, pairs)
            judged = [Find(verdict, attempt, problem, pairs, is_mirrored) for verdict in verdicts]
            is_over = False
            if is_first and any(find.verdict.is_confirmed for find in judged):
                is_first = False
                judged, is_over = self._against_rivals(judged)
            accepted = [find for find in judged if find.verdict.objection is None and not self._is_outshone(find)]
            self.finds += accepted
            self.refused += [find for find in judged if find not in accepted]
            for find in judged:
                fate = find.verdict.objection.value if find.verdict.objection else "a look-alike explains it better"
                source = attempt.name + ", mirrored" * is_mirrored
                self.trace.add(source, ACCEPTED if find in accepted else fate, find.verdict.measures)
            is_real = any(find.verdict.is_confirmed for find in judged)
            failures = 0 if accepted and (is_real or self.task.every_copy) else failures + (not is_real)
            patience = attempt.rivals + (len(self.finds) if self.task.every_copy else 0)
            if is_over or failures >= patience or len(self.finds) >= MAX_COPIES:
                return

    def _matchings(self, problem: Problem) -> Iterator[Array]:
        if problem.start is not None:
            yield np.column_stack([np.arange(len(problem.query))] * 2)
            return
        self.most_nodes = np.maximum(self.most_nodes, (len(problem.query), len(problem.target)))
        matchings: Iterable[Matching] = (
            matching
            for shortlist in problem.shortlists()
            for matching in checked_matchings(self.matcher, problem.query, problem.target, shortlist)
        )
        if not problem.independence and (candidates := problem.candidates) is not None:
            # Every place that the pixels proposed is a perfect matching, so only the pixels can rank them.
            costs = np.full(len(problem.target), np.inf)
            costs[candidates.pairs[:, 1]] = candidates.costs
            matchings = sorted(matchings, key=lambda matching: costs[matching.pairs[:, 1]].min(initial=np.inf))
        for matching in matchings:
            self.has_matched = True
            yield matching.pairs

    def _verdicts(self, task: Task, attempt: Attempt, problem: Problem, pairs: Array) -> Iterator[Verdict]:
        """On each consensus of a matching."""
        hypothesis = hypothesis_of(task, problem, pairs)
        first = None if hypothesis is None else judge(task, hypothesis)
        if first is None:
            return
        if attempt.closer_look is not None:
            first = self._looked_at_closer(first, attempt.closer_look)
        yield first
        if problem.start is not None or (first.is_confirmed and first.measurement.share > THROUGHOUT):
            return
        other = second_hypothesis(task, problem, pairs, first.fit if first.is_confirmed else first.hypothesis.fit)
        tried = [first.fit] if problem.independence else [first.fit, first.hypothesis.fit]  # a place has no seam
        is_new = other is not None and all(differ(other.fit, fit) for fit in tried)
        second = judge(task, other) if other is not None and is_new else None
        if second is not None and differ(second.fit, first.fit):
            yield second

    def _looked_at_closer(self, verdict: Verdict, closer_look: Callable[..., Problem | None]) -> Verdict:
        share = verdict.measurement.share if verdict.is_confirmed else 0.0
        if share > WELL_CONFIRMED or verdict.hypothesis.significance < PROMISING:
            return verdict
        problem = unless_degenerate(closer_look)(verdict.fit if share else verdict.hypothesis.fit)
        if problem is None:
            return verdict
        best = next(iter(checked_matchings(self.matcher, problem.query, problem.target, problem.candidates)), None)
        hypothesis = None if best is None else hypothesis_of(verdict.task, problem, best.pairs)
        if hypothesis is None:
            return verdict
        # These pairs come from a view that was made to suit the first ones, so they add nothing to their credit.
        credit = min(hypothesis.significance, max(verdict.hypothesis.significance, 0.0))
        again = judge(verdict.task, replace(hypothesis, significance=credit, weight=verdict.hypothesis.weight))
        return again if again is not None and again.is_confirmed and again.measurement.share > share else verdict

    def _against_rivals(self, judged: list[Find]) -> tuple[list[Find], bool]:
        """The first real alignment, or the better shift of it if it repeats; and whether the problem is then done."""
        find = next(find for find in judged if find.verdict.is_confirmed)
        if not may_have_rivals(find):
            return judged, find.verdict.doubt is None and find.verdict.objection is None
        choice = repeating_choice(find) if find.problem.independence else None
        if choice is None or choice[0].objection is not None:
            return judged, False
        self.is_ambiguous |= choice[1]
        return [replace(find, verdict=choice[0])], True

    def _is_outshone(self, find: Find) -> bool:
        """By a look-alike, a corner of which may also fit the template turned over. A `min_score` overrules this."""
        alikes = filter(_is_look_alike, self.refused if self.task.min_score is None else ())
        return any(outshines(alike, find) for alike in alikes)

    def _is_explained(self, problem: Problem, pairs: Array, is_mirrored: bool) -> bool:
        """Whether an alignment that is already settled, for or against, maps most of these pairs."""
        settled = [
            f for f in self.finds if f.verdict.is_beyond_rivals or (f.problem is problem and f.verdict.doubt is None)
        ]
        settled += [f for f in self.refused if _is_look_alike(f)]
        sure = [find.verdict.fit.matrix for find in settled if find.is_mirrored == is_mirrored]
        if not sure or not len(pairs):
            return False
        source = project(problem.to_template, points_of(problem.query)[pairs[:, 0]])
        image = project(problem.to_scene, points_of(problem.target)[pairs[:, 1]])
        misses = lengths(project(np.array(sure), source) - image)
        return bool(np.median(misses, axis=1).min() < 0.1 * lengths(np.ptp(image, axis=0)))


def _is_look_alike(find: Find) -> bool:
    """Whether the tones have shown that this place, exactly aligned, holds something else."""
    measurement = find.verdict.measurement
    is_exact = measurement.share > THROUGHOUT and measurement.flaw is None
    return is_exact and find.verdict.objection in (Objection.CONTENT, Objection.COLOUR)


def _within_limits(task: Task, problem: Problem) -> Problem:
    """Without the candidates whose own scale or angle is far from any that the answer may have."""
    candidates, limits = problem.candidates, task.limits.of_model(task.model)
    if not limits or candidates is None or candidates.maps is None:
        return problem
    if problem.to_scene[2, :2].any() or problem.to_template[2, :2].any():
        return problem
    kept = limits.could_hold(problem.to_scene[:2, :2] @ candidates.maps @ np.linalg.inv(problem.to_template[:2, :2]))
    return replace(problem, candidates=picked(candidates, kept))
