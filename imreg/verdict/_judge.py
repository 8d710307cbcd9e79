"""From a hypothesis to its verdict: trying the ways of refining that suit the pair, until one convinces."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from imreg.geometry._degenerate import unless_degenerate
from imreg.geometry._limits import magnification
from imreg.geometry._transforms import Fit
from imreg.verdict._bend_polish import polished_bend
from imreg.verdict._bending import on_bends
from imreg.verdict._decision import SURE, VOUCHING, WORTH_TRACKING, Objection, Verdict
from imreg.verdict._terms import Hypothesis, Measurement, Task
from imreg.verdict._tracing import is_symbol_in_drawing, on_strokes
from imreg.verdict._whole import AREA, at_area, on_whole
from imreg.verdict._windows import on_edges, on_tones

CONVINCING = 0.3  # share at which no other way of refining is tried
ALIKE = 0.5  # share at which the tones are alike enough to improve on edges or strokes


Way = Callable[[Task, Fit], Measurement | None]


@unless_degenerate
def judge(task: Task, hypothesis: Hypothesis) -> Verdict | None:
    """The verdict; None if the hypothesis cannot even be measured."""
    verdict = (_best_bend if task.may_bend else _best_plane)(task, hypothesis)
    is_noise = hypothesis.is_from_pixels and not verdict.is_confirmed and verdict.measurement.significance < SURE / 2
    fit, is_within = task.limits.imposed(hypothesis.fit if is_noise else verdict.fit)
    verdict = Verdict(task, hypothesis, replace(verdict.measurement, fit=fit), is_within)
    is_refused = verdict.doubt is not None and verdict.objection is not None  # measured here, where errors are caught
    return verdict if is_refused or np.isfinite(verdict.uncertainty) else None


@unless_degenerate
def sketched(task: Task, hypothesis: Hypothesis) -> Verdict | None:
    """A quick verdict on a small template, from the whole of it at a low resolution; None for a large one."""
    if hypothesis.is_exact or on_whole not in _ways(task, hypothesis):
        return None
    measurement = at_area(task, hypothesis.fit, AREA / 4)
    return None if measurement is None else Verdict(task, hypothesis, measurement)


def finished(verdict: Verdict) -> Verdict:
    """An accepted bend, made exact."""
    exact = unless_degenerate(polished_bend)(verdict.task, verdict.measurement) or verdict.measurement
    return replace(verdict, measurement=replace(exact, fit=verdict.task.limits.imposed(exact.fit)[0]))


def _best_bend(task: Task, hypothesis: Hypothesis) -> Verdict:
    """Where nothing speaks for the place, or no bend is confirmed, a plane is tried first, and then bent."""
    is_rough = hypothesis.is_exact or (hypothesis.is_from_pixels and hypothesis.significance <= 0)
    bent = None if is_rough else on_bends(task, hypothesis.fit, _vouched(hypothesis))
    if bent is not None and (verdict := Verdict(task, hypothesis, bent)).is_confirmed:
        return verdict
    flat = _on_detail(task, replace(hypothesis, fit=replace(hypothesis.fit, bend=None)))
    if flat.is_confirmed:
        bent = on_bends(task, flat.fit, 1.0)
    options = [flat] if bent is None else [Verdict(task, hypothesis, bent), flat]
    return options[0] if options[0].is_confirmed else max(options, key=_rank)


def _best_plane(task: Task, hypothesis: Hypothesis) -> Verdict:
    """If something speaks for the place, its fine detail may be another sensor's, or only a part be flat."""
    verdict = _on_detail(task, hypothesis)
    if verdict.is_confirmed or hypothesis.is_exact or hypothesis.significance <= 0:
        return verdict
    patches = on_bends(task, hypothesis.fit, _vouched(hypothesis))
    return verdict if patches is None else max(verdict, Verdict(task, hypothesis, patches), key=_rank)


def _on_detail(task: Task, hypothesis: Hypothesis) -> Verdict:
    """Outlines agree between any two pages, so here they lend no credit. Only patches can tell a grain from a match."""
    if hypothesis.is_by_outline:
        hypothesis = replace(hypothesis, significance=WORTH_TRACKING, is_from_pixels=False)
    return _best_refinement(task, hypothesis)


def _best_refinement(task: Task, hypothesis: Hypothesis) -> Verdict:
    def verdict_on(measurement: Measurement | None) -> Verdict:
        return Verdict(task, hypothesis, measurement or Measurement(hypothesis.fit, 0.0, 0.0))

    if hypothesis.is_exact:
        return _as_it_stands(task, hypothesis)
    if is_symbol_in_drawing(task) and (traced := on_strokes(task, hypothesis.fit, hypothesis.model)) is not None:
        verdict = verdict_on(traced)
        if traced.flaw is not None:
            return verdict
        finer = _polished(verdict, _ways(task, hypothesis)[0])  # a bolder pen can pull the tones off the centre lines
        return verdict if finer.doubt is not None and verdict.doubt is None else finer
    ways, best = _ways(task, hypothesis), verdict_on(None)
    exact = ways[0]
    if hypothesis.is_from_pixels or hypothesis.significance < WORTH_TRACKING:
        # Windows cost far more than the whole, so without keypoints to speak for it, the whole must promise something.
        if hypothesis.is_from_pixels or on_whole in ways:
            best = verdict_on(on_whole(task, hypothesis.fit))
        stands_out = hypothesis.is_from_pixels and hypothesis.significance > 0
        if (best.significance < SURE / 2 and not stands_out) or (exact is on_whole and _convinces(best, on_whole)):
            return best
        ways = [way for way in ways if way is not on_whole]
        if stands_out and not best.is_confirmed:
            ways.append(at_area)  # its fine detail may be noise
    for refine in ways[::-1] if hypothesis.is_by_edges and exact is on_tones else ways:
        verdict = verdict_on(refine(task, best.fit if best.measurement.significance > SURE / 2 else hypothesis.fit))
        if _convinces(verdict, refine):
            return verdict if refine is exact else _polished(verdict, exact)
        best = max(best, verdict, key=_rank)
    return best


def _vouched(hypothesis: Hypothesis) -> float:
    enough = VOUCHING[hypothesis.is_from_pixels]
    return float(np.clip(hypothesis.significance / enough, 0.5 * hypothesis.is_by_outline, 1)) * hypothesis.weight


def _convinces(verdict: Verdict, way: Way) -> bool:
    """The whole can settle on a map that suits one part and bends the rest, so it must show more than windows."""
    may_suit_a_part = way is on_whole and not verdict.task.only_shifts
    return verdict.is_confirmed and verdict.measurement.share > (ALIKE if may_suit_a_part else CONVINCING)


def _polished(verdict: Verdict, refine: Way) -> Verdict:
    """The most exact way may succeed from the better start that another has given it."""
    finer = refine(verdict.task, verdict.fit)
    if finer is None or finer.share <= ALIKE:
        return verdict
    significance = max(finer.significance, verdict.measurement.significance)
    return replace(verdict, measurement=replace(finer, significance=significance))


def _as_it_stands(task: Task, hypothesis: Hypothesis) -> Verdict:
    """Exact points keep their fit. The pixels must still confirm it, unless the user asked for geometry alone."""
    if task.geometry_only:
        return Verdict(task, hypothesis, Measurement(hypothesis.fit, hypothesis.significance, 1.0))
    for refine in on_whole, on_tones, on_edges:
        measured = refine(task, hypothesis.fit) or Measurement(hypothesis.fit, 0.0, 0.0)
        verdict = Verdict(task, hypothesis, replace(measured, fit=hypothesis.fit, least_uncertainty=0.0))
        if verdict.is_confirmed:
            refined = Verdict(task, hypothesis, measured)  # where the pixels agreed, if only on a lattice
            return refined if refined.doubt is Objection.LATTICE else verdict
    return verdict


def _ways(task: Task, hypothesis: Hypothesis) -> list[Way]:
    """The most exact first."""
    is_small = task.template.area * min(magnification(hypothesis.fit), 1) ** 2 < 1.6 * AREA
    return [on_whole, on_tones, on_edges] if is_small else [on_tones, on_edges]


def _rank(verdict: Verdict) -> tuple[bool, float]:
    return verdict.is_confirmed, verdict.measurement.share if verdict.is_confirmed else verdict.significance
