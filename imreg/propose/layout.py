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


def sources(pair: Pair) -> Iterator[Source]:
    if all(picture.cached(dottedness) > DOT_FIELD for picture in (pair.template, pair.scene)):
        yield Source("layout", Cost.MADE_FOR_IT, partial(_problems, graph_of=dot_graph), rivals=2)


def by_geometry_alone(pair: Pair) -> list[Source]:
    """All the sources of `geometry_only`."""
    return [*sources(pair), Source("layout", Cost.LOW, partial(_problems, graph_of=full_graph))]


def _problems(pair: Pair, graph_of: Callable[[Picture], Graph]) -> Iterator[Problem]:
    yield Problem(*both(lambda: pair.template.cached(graph_of), lambda: pair.scene.cached(graph_of)))
