"""The private parts of a `Registration`, for the package's own use."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

from imreg.arrays import Array, box_corners
from imreg.errors import ImregError, NotFoundError
from imreg.images.picture import Picture
from imreg.results.alignment import Alignment
from imreg.results.deferred import Deferred, Sentence

if TYPE_CHECKING:
    from imreg.results.registration import Registration

ALIKE = 0.8  # the score from which differences mean something; across sensors everything differs
MOST_SHOWN = 50  # differences; more boxes would hide the picture


class Miss(NamedTuple):
    """Why a search failed, and what its picture shows: each image's keypoints, and the most alike place."""

    reason: str = ""
    keypoints: tuple[Array, ...] = ()
    nearest: Alignment | None = None
    score: float = 0.0


class DeferredMiss:
    """A `Miss` that is worked out when it is first read. It is pickled as its answer."""

    def __init__(self, work: Callable[[], Miss]):
        self._work = work

    @cached_property
    def miss(self) -> Miss:
        return self._work()

    @property
    def score(self) -> float:
        return self.miss.score

    def __getstate__(self) -> dict[str, Miss]:
        return {"miss": self.miss}


def alignment_of(result: Registration) -> Alignment:
    """What was found, for the package's own use."""
    if result._alignment is None:
        raise NotFoundError(Deferred(lambda: f"not found: {result.reason}"))
    return result._alignment


def with_warnings(result: Registration, *more: Sentence) -> Registration:
    """The result with further warnings. What was deferred stays so, whereas `replace` alone would read the reason."""
    return replace(result, reason=vars(result)["reason"], _warnings=(*result._warnings, *more))


def miss_of(result: Registration) -> Miss:
    return Miss() if result._miss is None else result._miss.miss


def pictures_of(result: Registration) -> tuple[Picture, Picture]:
    """The template and the scene."""
    if result._pictures is None:
        raise ImregError("this result holds no images")
    return result._pictures


def outlines_of(result: Registration) -> list[Array]:
    """The (n, 2) outline in the scene of each place where the images differ."""
    if (outlines := getattr(result._scored, "outlines", None)) is None:
        raise ImregError("this result holds no images, so it has no differences")
    return list(outlines)


def unexplained_of(result: Registration) -> list[Array]:
    """The (n, 2) outlines in the scene, holes too, of the detail that the answer does not explain."""
    return list(getattr(result._scored, "unexplained", ()))


def refused_of(result: Registration) -> list[Array]:
    """The (n, 2) outline in the scene of each real place that was not counted as a copy."""
    return list(getattr(result._scored, "refused", ()))


def clear_differences(result: Registration) -> list[Array]:
    """The strongest boxes as (4, 2) polygons, if the images are otherwise alike."""
    if not result.found or result._pictures is None or result.score <= ALIKE:
        return []
    return [box_corners(box.reshape(2, 2)) for box in result.differences[:MOST_SHOWN]]
