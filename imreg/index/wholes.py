"""The sources for templates that are sought whole: icons, glyphs, symbols and plain signs.

They are those of the usual search that need no keypoints. What they work out for the scene is kept with its picture,
so all the templates share that.
"""

from dataclasses import replace

from imreg.graphs.graph import picked
from imreg.images.pair import Pair
from imreg.propose.source import Problem, Proposal, Source
from imreg.search.setup import Setup

WITHOUT_KEYPOINTS = "initial", "correlation", "layout"
STROKES = "strokes"
# A symbol's candidate costs the share of its strokes that the drawing lacks there. The cheapest of any symbol shows how
# neatly the drawing is made, and a true copy costs little more than that.
MORE_MISSING = 0.13


def whole_sources(setups: dict[int, Setup], every_copy: bool) -> dict[int, list[Source]]:
    """For each template's search. A symbol in a line drawing needs only its strokes, which try every pose."""
    sources = {}
    symbols: dict[int, tuple[Source, dict[Pair, list[Problem]]]] = {}
    for number, setup in setups.items():
        usual = setup.sources_of_copies()[0] if every_copy and setup.pair.has_room else setup.sources()
        sources[number] = [source for source in usual if source.name in WITHOUT_KEYPOINTS]
        for source in usual:
            if source.name == STROKES:
                symbols[number] = source, {pair: list(source.problems(pair)) for pair in setup.search.sides}

    problems = (problem for _, sides in symbols.values() for side in sides.values() for problem in side)
    most_cost = MORE_MISSING + min((_least_cost(problem) for problem in problems), default=0.0)
    for number, (source, sides) in symbols.items():
        sources[number] = [*setups[number].near_start(), _with_cheap_candidates(source, sides, most_cost)]
    return sources


def _least_cost(problem: Problem) -> float:
    assert problem.candidates is not None
    return float(problem.candidates.costs.min(initial=1.0))


def _with_cheap_candidates(source: Source, problems: dict[Pair, list[Problem]], most_cost: float) -> Source:
    def propose(pair: Pair) -> list[Proposal]:
        return [_pruned(problem, most_cost) for problem in problems[pair]]

    return replace(source, propose=propose)


def _pruned(problem: Problem, most_cost: float) -> Problem:
    assert problem.candidates is not None
    return replace(problem, candidates=picked(problem.candidates, problem.candidates.costs <= most_cost))
