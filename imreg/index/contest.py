"""Templates compete: a place gets the name of the one that explains it best."""

import cmath
import math
from dataclasses import dataclass, field
from enum import Enum, auto

import cv2
import numpy as np

from imreg.arrays import Array, corners_of
from imreg.index.duel import agreement_within, leads
from imreg.search.place import Place
from imreg.search.ranking import Choice, rank

# Two claims compete if this share of the smaller one's area, or of the weaker one's agreement, lies within the other.
ONE_PLACE = 0.75
TOUCHING = 0.1  # with a smaller share of that area, they never do
CLEAR_LEAD = 0.25  # with less, the scene does not say which of two it shows
UPRIGHT = math.radians(30)
FAR_SMALLER = 3.0  # a claim with so many times less area than another may be a thing that lies on it


@dataclass(eq=False)
class Claim:
    """A template's accepted place, and the claims of the other templates that cannot be told from it there."""

    template: int
    choice: Choice
    alternatives: list["Claim"] = field(default_factory=list)

    def __post_init__(self) -> None:
        scene = corners_of(self.place.pair.scene.shape).astype(np.float32)
        area, outline = cv2.intersectConvexConvex(self.place.outline, scene)
        self.area: float = area  # of the part that is in view
        self.outline: Array = self.place.outline if outline is None else outline[:, 0]

    @property
    def place(self) -> Place:
        return self.choice.place

    @property
    def is_upright(self) -> bool:
        return not self.place.is_mirrored and abs(cmath.phase(self.place.pose)) < UPRIGHT


class _Outcome(Enum):
    """For a newcomer, against a claim that stands."""

    WINS = auto()
    LOSES = auto()
    TIES = auto()
    COEXISTS = auto()


def winners(claims: list[Claim]) -> list[Claim]:
    """One claim for each place, the best first."""
    standing: list[Claim] = []
    for claim in sorted(claims, key=lambda claim: rank(claim.place), reverse=True):
        beaten = []
        for holder in standing:
            outcome = _outcome(claim, holder)
            if outcome is _Outcome.WINS:
                beaten.append(holder)
            if outcome is _Outcome.TIES:
                holder.alternatives.append(claim)
            if outcome in (_Outcome.LOSES, _Outcome.TIES):
                break
        else:
            standing = [holder for holder in standing if holder not in beaten]
            standing.append(claim)
    return [_upright_first(claim) for claim in standing]


def _upright_first(holder: Claim) -> Claim:
    """Of templates that cannot be told apart, as a 9 and a turned 6 cannot, one that stands upright gives the name."""
    tied = [holder, *holder.alternatives]
    first = max(tied, key=lambda claim: claim.is_upright)
    return Claim(first.template, first.choice, [Claim(c.template, c.choice) for c in tied if c is not first])


def _are_in_one_place(claim: Claim, holder: Claim) -> bool:
    """A card that lies partly under another is known by its free part. A ghost that is off by a period has none."""
    shared = cv2.intersectConvexConvex(claim.outline, holder.outline)[0] / max(min(claim.area, holder.area), 1.0)
    if shared < TOUCHING:
        return False
    return shared >= ONE_PLACE or agreement_within(claim.place, holder.outline) >= ONE_PLACE


def _lies_on(smaller: Claim, larger: Claim) -> bool:
    """Whether the smaller hides a part of the larger, which shows around it."""
    if larger.area < FAR_SMALLER * smaller.area or _better(smaller, larger, smaller.outline) is not smaller:
        return False
    return agreement_within(larger.place, smaller.outline) < ONE_PLACE


def _outcome(claim: Claim, holder: Claim) -> _Outcome:
    """The holder has the higher rank."""
    if claim.template == holder.template or not _are_in_one_place(claim, holder):
        return _Outcome.COEXISTS
    if not claim.place.is_sure or claim.place.is_swapped != holder.place.is_swapped:
        return _Outcome.LOSES
    if _lies_on(claim, holder) or _lies_on(holder, claim):
        return _Outcome.COEXISTS
    winner = _better(claim, holder, np.vstack([claim.outline, holder.outline]))
    if winner is None:
        return _Outcome.TIES
    return _Outcome.WINS if winner is claim else _Outcome.LOSES


def _better(first: Claim, second: Claim, within: Array) -> Claim | None:
    """Their shapes decide, or else their colours. None if neither does."""
    for lead in leads(first.place, second.place, within):
        if abs(lead) >= CLEAR_LEAD:
            return first if lead > 0 else second
    return None
