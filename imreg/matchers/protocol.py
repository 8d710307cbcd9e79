"""What a matcher is."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, Protocol, TypeAlias, runtime_checkable

import numpy as np

from imreg.errors import InputError
from imreg.graphs.graph import Candidates, Graph, Matching

FORMS = "imreg", "paper"
Form: TypeAlias = Literal["imreg", "paper"] | str


@runtime_checkable
class Matcher(Protocol):
    """Anything with this one method can be passed as `matcher`."""

    def match(self, query: Graph, target: Graph, candidates: Candidates | None) -> Iterable[Matching]:
        """Match `query` into `target`.

        Args:
            query, target: the two graphs.
            candidates: the only pairs of nodes that may be matched. Without them, structure alone decides.

        Yields:
            Rival matchings, best first and lazily; none if there is no match.

        Raises:
            InputError: if the graphs are past the size that it can take.
        """


@dataclass(frozen=True, eq=False)
class Qualified(Matching):
    """A matching, perhaps an empty one, with something that the user should know."""

    warning: str


def checked_matchings(
    matcher: Matcher, query: Graph, target: Graph, candidates: Candidates | None
) -> Iterable[Matching]:
    """A matcher's answers, refusing any that breaks the protocol."""
    for matching in matcher.match(query, target, candidates):
        pairs = np.asarray(matching.pairs, dtype=np.int64).reshape(-1, 2)
        if pairs.size and (pairs.min() < 0 or (pairs.max(axis=0) >= (len(query), len(target))).any()):
            raise InputError(f"the matcher {type(matcher).__name__} yielded a node index that is out of range")
        if any(len(np.unique(side)) < len(side) for side in pairs.T):
            raise InputError(f"the matcher {type(matcher).__name__} yielded pairs that are not one to one")
        yield matching if isinstance(matching, Qualified) else Matching(pairs, float(matching.score))


def require_between(option: str, value: float | None, low: float, high: float) -> None:
    """Refuse a matcher's option that is given but is no number from `low` to `high`."""
    if value is not None and not (isinstance(value, int | float | np.number) and low <= value <= high):
        raise InputError(f"{option} must be a number from {low:g} to {high:g}, not {value!r}")
