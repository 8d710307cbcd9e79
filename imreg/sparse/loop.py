"""The one loop for matches without pixels: each matching is fitted and verified, and the most significant wins."""

from collections.abc import Callable, Iterable
from typing import Protocol, TypeVar

from imreg.arrays import Array


class Significant(Protocol):
    """A geometry that passed its test: a plane, a bend or the pose of two views."""

    @property
    def significance(self) -> float: ...


Geometry = TypeVar("Geometry", bound=Significant)


def verified(
    matchings: Iterable[Array],
    verify: Callable[[Array], Geometry | str],
    explains: Callable[[Geometry, Array], bool] = lambda geometry, matching: False,
) -> tuple[list[Geometry], str | None]:
    """The accepted geometries, the most significant first; and why the first rejected matching was rejected.

    Args:
        matchings: sets of pairs that may share one geometry, the likeliest first.
        verify: gives a matching's geometry, or the reason for rejecting it.
        explains: whether an accepted geometry already accounts for a matching, which is then skipped.
    """
    accepted: list[Geometry] = []
    rejection = None
    for matching in matchings:
        if any(explains(geometry, matching) for geometry in accepted):
            continue
        outcome = verify(matching)
        if not isinstance(outcome, str):
            accepted.append(outcome)
        elif rejection is None:
            rejection = outcome
    accepted.sort(key=lambda geometry: geometry.significance, reverse=True)
    return accepted, rejection
