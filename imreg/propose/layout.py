"""Positions with no descriptor: the dots of a star field, which all look alike, or keypoints if the user says so."""

from collections.abc import Callable, Iterator
from functools import partial

from imreg.graphs.graph import Graph
from imreg.images.pair import Pair
from imreg.images.picture import Picture
from imreg.keypoints.dots import DOT_FIELD, dot_graph, dottedness
from imreg.keypoints.sift import full_graph
from imreg.propose.source import Cost, Problem, Source
from imreg.threads import both

SOME_DOTS = 0.25  # dottedness for which a layout is worth a late try


def sources(pair: Pair) -> Iterator[Source]:
    dotted = pair.template.cached(dottedness) and min(pair.template.cached(dottedness), pair.scene.cached(dottedness))
    if dotted > (DOT_FIELD if pair.geometry_only else SOME_DOTS):
        cost = Cost.MADE_FOR_IT if dotted > DOT_FIELD else Cost.LONG_SHOT
        yield Source("layout", cost, partial(_problems, pair, dot_graph), patience=2, is_brief=dotted > DOT_FIELD)
    if pair.geometry_only:
        yield Source("layout", Cost.LOW, partial(_problems, pair, full_graph))


def _problems(pair: Pair, graph_of: Callable[[Picture], Graph]) -> Iterator[Problem]:
    yield Problem(*both(lambda: pair.template.cached(graph_of), lambda: pair.scene.cached(graph_of)))
