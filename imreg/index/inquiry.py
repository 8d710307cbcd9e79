"""The search of one scene for all templates. Each template that is worth it gets the usual search, with few sources.

1. The scene's keypoints vote, from a thumbnail up, and the matcher checks the templates that have the most votes.
2. Templates that cannot count on keypoints are sought whole.
3. If nothing has been found, the likeliest gets more sources.
4. Each place that was found is offered to the templates that look like it.
"""

import math
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from imreg.arrays import Array, flip_of
from imreg.deadline import checkpoint
from imreg.images.graphic import is_graphic
from imreg.images.pair import ROOM, Pair
from imreg.images.picture import Picture
from imreg.images.reading import masked
from imreg.index.catalogue import Catalogue
from imreg.index.contest import Claim, winners
from imreg.index.voting import Ballot, Nominee, areas_of
from imreg.index.wholes import whole_sources
from imreg.matchers.registry import resolve
from imreg.propose.matching import hypotheses_of, matchings
from imreg.propose.source import LIKELY, PLAUSIBLE, Cost, Problem, Source, hypotheses_at
from imreg.search.copies import distinct_copies, find_copies
from imreg.search.loop import find_best, run
from imreg.search.options import Options
from imreg.search.place import Place
from imreg.search.ranking import Choice, choose
from imreg.search.setup import Setup, set_up
from imreg.verify.verdict import THRESHOLDS

# These only save time.
QUICK_SHARE = 0.3  # of the scene's pixels, at which `effort="quick"` ends
PATIENCE = 2  # nominees in a row that may come to nothing
RIVAL_SHARE = 0.1  # once one template is found, another needs this share of its votes to be a better answer
TELLING_VOTES = 0.4  # nearly every template that is there has more, and nearly every other has less
FEW_TEMPLATES = 3
FIRST_MATCHINGS = 1  # one of these must be plausible, or a template's pixels are not even read

# A copy that correlates this well, with no more than this share out of view, is more than a shared word or logo.
CLOSE_CORRELATION, MOST_UNSEEN = 0.6, 1 / 3


class Inquiry:
    """With `every_copy` it looks for all that is there, and otherwise only until the best is known.

    Attributes:
        setups: the search for each template that has been tried, by its number.
    """

    def __init__(self, catalogue: Catalogue, scene: Picture, options: Options, every_copy: bool):
        self.catalogue = catalogue
        self.scene = scene
        self.options = options
        self.every_copy = every_copy
        self.setups: dict[int, Setup] = {}
        self._votes: dict[int, float] = {}
        # The scene's side of every search: the part that is searched, the model and the limits.
        self._pair = set_up(replace(options, exact=False), scene, scene).pair

    def run(self) -> None:
        if self.options.geometry_only:  # there are no descriptors to vote with
            for number in range(len(self.catalogue.templates)):
                self._as_usual(number)
            return
        self._by_votes()
        if not self._is_settled():
            self._as_wholes()
        if not any(map(self._is_found, self.setups)):
            self._last_resort()
        for claim in winners(self.claims()):
            self._offer(claim)

    def claims(self) -> list[Claim]:
        """The places of each template, before they compete."""
        claims = []
        for number, setup in self.setups.items():
            places = setup.search.places
            if not places.accepted:
                continue
            if self.every_copy:
                choices = [Choice(copy) for copy in distinct_copies(places)]
            else:
                choices = [choose(places.accepted, setup.start)]
            claims += [Claim(number, choice) for choice in choices if self._earns_a_name(choice.place)]
        return claims

    def template(self, number: int) -> Picture:
        return masked(self.catalogue.picture(number), self.options.template_mask)

    def _earns_a_name(self, place: Place) -> bool:
        """Among many templates some share a word or a logo with any scene. So ten times as many need more evidence."""
        is_close = place.evidence.correlation >= CLOSE_CORRELATION and place.unseen <= MOST_UNSEEN
        if is_close or place.policy.exact or place.policy.geometry_only or place.policy.min_score is not None:
            return True
        return place.full_significance >= THRESHOLDS.significance * (1 + math.log10(len(self.catalogue.templates)))

    def _is_found(self, number: int) -> bool:
        accepted = self.setups[number].search.places.accepted if number in self.setups else []
        return any(place.is_sure and self._earns_a_name(place) for place in accepted)

    def _is_settled(self) -> bool:
        """Whether the best is known. A template that is sought whole is not that yet: it may be a part of another."""
        templates = self.catalogue.templates
        return not self.every_copy and any(self._is_found(n) and not templates[n].is_sought_whole for n in self.setups)

    def _setup(self, number: int) -> Setup:
        if number not in self.setups:
            checkpoint()
            self.setups[number] = set_up(self.options, self.template(number), self.scene)
        return self.setups[number]

    def _search(self, number: int, sources: list[Source]) -> None:
        search = self._setup(number).search
        if self.every_copy:
            find_copies(search, sources, [])
        else:
            find_best(search, sources)

    def _as_usual(self, number: int) -> None:
        """The whole search of `match` or `match_all`."""
        setup = self._setup(number)
        if self.every_copy:
            find_copies(setup.search, *setup.sources_of_copies())
        else:
            find_best(setup.search, setup.sources())

    def _last_resort(self) -> None:
        """The usual search sees more than votes do. A few templates all get it; of many, one gets its first steps."""
        count = len(self.catalogue.templates)
        favourite = max(self._votes, key=self._votes.__getitem__, default=0)
        if count <= FEW_TEMPLATES:
            for number in range(count):
                self._as_usual(number)
        elif self.options.min_score is not None:
            self._as_usual(favourite)
        elif self._votes.get(favourite, 0.0) >= TELLING_VOTES:
            self._search(
                favourite, [source for source in self._setup(favourite).sources() if source.cost <= Cost.SLIGHT]
            )

    # By votes

    def _by_votes(self) -> None:
        scene = self._pair.scene
        if not any(map(self._needs_votes, range(len(self.catalogue.templates)))):
            return
        for area in areas_of(scene, QUICK_SHARE if self.options.effort == "quick" else 1.0):
            for is_mirrored in (False, True) if self.options.mirror else (False,):
                self._check(Ballot(self.catalogue, scene, area, is_mirrored))
            if self._is_settled():
                return

    def _needs_votes(self, number: int) -> bool:
        """On a screen or in a drawing a small template has no perspective, so seeking it whole is enough."""
        template, scene = self.catalogue.templates[number], self._pair.scene
        has_room = scene.area >= ROOM * math.prod(template.shape)
        return not (template.is_sought_whole and has_room and scene.cached(is_graphic))

    def _check(self, ballot: Ballot) -> None:
        """Go down the nominees until several in a row have failed, or until the rest cannot be the best."""
        failures = 0
        least_votes = 0.0
        for nominee in ballot.nominees():
            number = nominee.template
            self._votes[number] = max(self._votes.get(number, 0.0), nominee.votes)
            if failures >= PATIENCE or nominee.votes < least_votes:
                return
            if not self._needs_votes(number):
                continue
            if self.every_copy or not self._is_found(number):
                self._try(ballot, nominee)
            failures = 0 if self._is_found(number) else failures + 1
            if self._is_found(number) and not self.every_copy:
                least_votes = max(least_votes, RIVAL_SHARE * nominee.votes)

    def _try(self, ballot: Ballot, nominee: Nominee) -> None:
        checkpoint()
        problem = ballot.problem(nominee)
        if not self._is_plausible(problem):
            return
        source = Source(
            "index", Cost.SLIGHT, lambda pair: [problem] if pair.is_mirrored == ballot.is_mirrored else [], patience=1
        )
        self._search(nominee.template, [*self._setup(nominee.template).near_start(), source])

    def _is_plausible(self, problem: Problem) -> bool:
        first = islice(matchings(self._pair, problem, resolve(self.options.matcher)), FIRST_MATCHINGS)
        hypotheses = (hypothesis for pairs in first for hypothesis in hypotheses_of(self._pair, problem, pairs))
        return any(hypothesis.prior > PLAUSIBLE for hypothesis in hypotheses)

    # Without keypoints

    def _as_wholes(self) -> None:
        numbers = (number for number, template in enumerate(self.catalogue.templates) if template.is_sought_whole)
        for number, sources in whole_sources({n: self._setup(n) for n in numbers}, self.every_copy).items():
            self._search(number, sources)

    def _offer(self, claim: Claim) -> None:
        """Try each look-alike at a claim's place, in the same outline."""
        place = claim.place
        matrix = place.fit.matrix @ _flip(place.pair)
        for number, over in self.catalogue.thumbnails.look_alikes(claim.template, place.pair.scene, matrix):
            search = self._setup(number).search
            pair = search.sides[place.is_mirrored]
            propose = partial(hypotheses_at, matrices=[matrix @ over @ _flip(pair)], prior=LIKELY)
            run(search, Source("look-alike", Cost.FREE, propose), pair)


def _flip(pair: Pair) -> Array:
    """The matrix between a pair's template and the one that was given."""
    return flip_of(pair.template.shape) if pair.is_mirrored else np.eye(3)
