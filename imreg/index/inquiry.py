"""Which templates are tried on a scene, and with which sources. The numbers here only save time."""

import math
from functools import partial
from itertools import islice

import numpy as np

from imreg.arrays import Array, flip_of
from imreg.deadline import checkpoint
from imreg.images.graphic import is_graphic
from imreg.images.pair import ROOM, Pair
from imreg.index.contest import Claim, winners
from imreg.index.searches import Searches
from imreg.index.voting import Ballot, Nominee, areas_of
from imreg.index.wholes import STROKES, whole_sources
from imreg.matchers.registry import resolve
from imreg.propose.matching import hypotheses_of, matchings
from imreg.propose.source import LIKELY, PLAUSIBLE, Cost, Problem, Source, hypotheses_at
from imreg.search.loop import run

QUICK_SHARE = 0.3  # of the scene's pixels, at which `effort="quick"` ends
FAILURES = 2  # nominees in a row that may come to nothing
RIVAL_SHARE = 0.1  # once one template is found, another needs this share of its votes to be a better answer
TELLING_VOTES = 0.4  # nearly every template that is there has more, and nine in ten scenes that show none have less
FEW_TEMPLATES = 3


def inquire(searches: Searches) -> None:
    """Look for all that is there; or, without `every_copy`, until the best is known."""
    if searches.options.geometry_only:  # there are no descriptors to vote with
        for number in range(len(searches.catalogue.templates)):
            searches.run_as_usual(number)
        return
    votes = _seek_by_votes(searches)
    if not _is_settled(searches):
        _seek_wholes(searches)
    if not any(map(searches.is_found, searches.setups)):
        _seek_as_usual(searches, votes)
    for claim in winners(searches.claims()):
        _offer_to_look_alikes(searches, claim)
    _finish_the_winners(searches)


def _is_settled(searches: Searches) -> bool:
    """Whether the best is known. One that is sought whole may yet be a part of another such."""
    if searches.every_copy:
        return False
    return any(searches.is_found(n) and not searches.catalogue.templates[n].is_sought_whole for n in searches.setups)


def _seek_by_votes(searches: Searches) -> dict[int, float]:
    """From a thumbnail of the scene up. Returns the most votes that each of the leading templates had."""
    scene, options = searches.scene_side.scene, searches.options
    votes: dict[int, float] = {}
    if not any(_needs_votes(searches, number) for number in range(len(searches.catalogue.templates))):
        return votes
    for area in areas_of(scene, QUICK_SHARE if options.effort == "quick" else 1.0):
        for is_mirrored in (False, True) if options.mirror else (False,):
            latest = _check_nominees(searches, Ballot(searches.catalogue, scene, area, is_mirrored))
            votes |= {number: max(count, votes.get(number, 0.0)) for number, count in latest.items()}
        if _is_settled(searches):
            break
    return votes


def _needs_votes(searches: Searches, number: int) -> bool:
    """On a screen or in a drawing a small template has no perspective, so seeking it whole is enough."""
    template = searches.catalogue.templates[number]
    scene = searches.scene_side.scene
    has_room = scene.area >= ROOM * math.prod(template.shape)
    return not (template.is_sought_whole and has_room and scene.cached(is_graphic))


def _check_nominees(searches: Searches, ballot: Ballot) -> dict[int, float]:
    """Go down the list until several in a row have failed, or the rest cannot be the best. Returns their votes."""
    votes: dict[int, float] = {}
    failures = 0
    least_votes = 0.0
    for nominee in ballot.nominees():
        number = nominee.template
        if failures >= FAILURES or nominee.votes < least_votes:
            break
        if not _needs_votes(searches, number):
            continue
        votes.setdefault(number, nominee.votes)
        if searches.every_copy or not searches.is_found(number):
            _check(searches, ballot, nominee)
        if not searches.is_found(number):
            failures += 1
            continue
        failures = 0
        if not searches.every_copy:
            least_votes = max(least_votes, RIVAL_SHARE * nominee.votes)
    return votes


def _check(searches: Searches, ballot: Ballot, nominee: Nominee) -> None:
    """Unless the matcher's first answer is plausible, the template's pixels are not even read."""
    checkpoint()
    problem = ballot.problem(nominee)
    scene_side = searches.scene_side
    first = islice(matchings(scene_side, problem, resolve(searches.options.matcher)), 1)
    if not any(each.prior > PLAUSIBLE for pairs in first for each in hypotheses_of(scene_side, problem, pairs)):
        return

    def propose(pair: Pair) -> list[Problem]:
        return [problem] if pair.is_mirrored == ballot.is_mirrored else []

    near_start = searches.setup(nominee.template).near_start()
    searches.run(nominee.template, [*near_start, Source("index", Cost.SLIGHT, propose, rivals=1)])


def _seek_wholes(searches: Searches) -> None:
    numbers = (number for number, template in enumerate(searches.catalogue.templates) if template.is_sought_whole)
    setups = {number: searches.setup(number) for number in numbers}
    for number, sources in whole_sources(setups, searches.every_copy).items():
        searches.run(number, sources)


def _seek_as_usual(searches: Searches, votes: dict[int, float]) -> None:
    """The usual search sees more than votes do. A few templates all get it; of many, one gets its first sources."""
    count = len(searches.catalogue.templates)
    favourite = max(votes, key=votes.__getitem__, default=0)
    if count <= FEW_TEMPLATES:
        for number in range(count):
            searches.run_as_usual(number)
    elif searches.options.min_score is not None:
        searches.run_as_usual(favourite)
    elif votes.get(favourite, 0.0) >= TELLING_VOTES:
        sources = searches.setup(favourite).sources()
        searches.run(favourite, [source for source in sources if source.cost <= Cost.SLIGHT])


def _offer_to_look_alikes(searches: Searches, claim: Claim) -> None:
    """Try each of them at the claim's place, in the same outline."""
    place = claim.place
    matrix = place.fit.matrix @ _flip(place.pair)
    for number, over in searches.catalogue.thumbnails.look_alikes(claim.template, place.pair.scene, matrix):
        search = searches.setup(number).search
        for pair in (side for side in search.sides if side.is_mirrored == place.is_mirrored):
            propose = partial(hypotheses_at, matrices=[matrix @ over @ _flip(pair)], prior=LIKELY)
            run(search, Source("look-alike", Cost.FREE, propose), pair)


def _flip(pair: Pair) -> Array:
    """The matrix between a pair's template and the one that was given."""
    return flip_of(pair.template.shape) if pair.is_mirrored else np.eye(3)


def _finish_the_winners(searches: Searches) -> None:
    """A second look may refuse the best, and then the next gets one. Strokes have found every copy of a symbol."""
    finished: set[int] = set()
    while True:
        standing = winners(searches.claims())[: None if searches.every_copy else 1]
        waiting = {claim.template for claim in standing if claim.place.source.name != STROKES} - finished
        if not waiting:
            return
        for number in sorted(waiting):
            searches.finish(number)
        finished |= waiting
