"""The ladder: every attempt that suits a pair, cheapest first."""

from collections.abc import Callable, Iterator

from imreg.attempts import (
    _correlation,
    _edges,
    _exact,
    _initial,
    _layout,
    _oblique,
    _overlap,
    _shapes,
    _sift,
    _strokes,
    _upright,
)
from imreg.attempts._attempt import Attempt, Cost
from imreg.verdict._terms import Task

EFFORTS = {"quick": Cost.LOW, "thorough": Cost.LONG_SHOT}

# Each yields those of its attempts that suit a task. Of two that cost the same, the earlier here goes first.
KINDS = (
    _initial.attempts,
    _layout.attempts,
    _exact.attempts,
    _strokes.attempts,
    _sift.attempts,
    _correlation.attempts,
    _overlap.attempts,
    _edges.attempts,
    _shapes.attempts,
    _oblique.attempts,
)
IN_DEPTH = _sift.attempts, _oblique.attempts, _upright.attempts  # those that do not take the scene for one plane


def ladder(task: Task) -> list[Attempt]:
    kinds: tuple[Callable[[Task], Iterator[Attempt]], ...] = (_layout.attempts,) if task.geometry_only else KINDS
    kinds = IN_DEPTH if task.is_solid else kinds
    attempts = (attempt for kind in kinds for attempt in kind(task) if attempt.cost <= EFFORTS[task.effort])
    return sorted(attempts, key=lambda attempt: attempt.cost)
