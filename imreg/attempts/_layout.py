"""Positions with no descriptor: the dots of a star field, which all look alike, or keypoints if the user says so."""

from collections.abc import Callable, Iterator
from functools import partial

from imreg._threads import both
from imreg.attempts._attempt import Attempt, Cost, Problem
from imreg.graphs._graph import Graph
from imreg.images._dots import DOT_FIELD, dot_graph, dottedness
from imreg.images._picture import Picture
from imreg.images._sift import full_graph
from imreg.verdict._terms import Task

SOME_DOTS = 0.25  # dottedness for which a layout is worth a late try


def attempts(task: Task) -> Iterator[Attempt]:
    dotted = task.template.cached(dottedness) and min(task.template.cached(dottedness), task.scene.cached(dottedness))
    if dotted > (DOT_FIELD if task.geometry_only else SOME_DOTS):
        cost = Cost.MADE_FOR_IT if dotted > DOT_FIELD else Cost.LONG_SHOT
        yield Attempt("layout", cost, partial(_problems, task, dot_graph), rivals=2, is_brief=dotted > DOT_FIELD)
    if task.geometry_only:
        yield Attempt("layout", Cost.LOW, partial(_problems, task, full_graph))


def _problems(task: Task, graph_of: Callable[[Picture], Graph]) -> Iterator[Problem]:
    yield Problem(*both(lambda: task.template.cached(graph_of), lambda: task.scene.cached(graph_of)))
