"""The search of one scene for all templates. Each template that is worth it gets the usual search, with few sources.

1. The scene's keypoints vote, from a thumbnail up, and the matcher checks the templates that have the most votes.
2. Templates that cannot count on keypoints are sought whole.
3. Each place that was found is offered to the templates that look like it.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from imreg.arrays import Array, flip_of
from imreg.deadline import checkpoint
from imreg.images.pair import Pair
from imreg.images.picture import Picture
from imreg.images.reading import masked
from imreg.index.catalogue import Catalogue
from imreg.index.contest import Claim, winners
from imreg.index.voting import Ballot, Nominee, areas_of
from imreg.matchers.registry import resolve
from imreg.propose.matching import hypotheses_of, matchings
from imreg.propose.source import LIKELY, PLAUSIBLE, Cost, Hypothesis, Problem, Source, hypotheses_at
from imreg.search.copies import distinct_copies, find_copies
from imreg.search.loop import find_best, run
from imreg.search.options import Options
from imreg.search.place import Place
from imreg.search.ranking import Choice, choose
from imreg.search.setup import Setup, set_up

QUICK_SHARE = 0.3  # of the scene's pixels, at which `effort="quick"` ends
PATIENCE = 4  # nominees in a row that may come to nothing
RIVAL_SHARE = 0.1  # once one template is found, another needs this share of its votes to be a better answer
FIRST_MATCHINGS = 2  # one of these must be plausible, or a template's pixels are not even read

# A look-alike's thumbnail correlates with the place at least this well, and at most this much worse than the holder's.
LEAST_LIKENESS, LIKENESS_SLACK = 0.5, 0.05
MOST_LOOK_ALIKES = 24  # at one place


class Inquiry:
    """With `every_copy` it looks for all that is there, and otherwise only until the best is known."""

    def __init__(self, catalogue: Catalogue, scene: Picture, options: Options, every_copy: bool):
        self.catalogue = catalogue
        self.scene = scene
        self.options = options
        self.every_copy = every_copy
        self.setups: dict[int, Setup] = {}
        # The scene's side of every search: the part that is searched, the model and the limits.
        self._pair = set_up(replace(options, exact=False), scene, scene).pair

    def run(self) -> None:
        if not self.options.geometry_only:
            self._by_votes()
        if self.every_copy or not self._is_settled():
            self._as_wholes()
        for claim in winners(self.claims()):
            self._offer(claim)

    def claims(self) -> list[Claim]:
        """The accepted places of each template, before they compete."""
        claims = []
        for number, setup in self.setups.items():
            places = setup.search.places
            if places.accepted:
                choices = map(Choice, distinct_copies(places)) if self.every_copy else [choose(places.accepted, setup.start)]
                claims += [Claim(number, choice) for choice in choices]
        return claims

    def _setup(self, number: int) -> Setup:
        if number not in self.setups:
            self.setups[number] = set_up(self.options, self.template(number), self.scene)
        return self.setups[number]

    def template(self, number: int) -> Picture:
        return masked(self.catalogue.picture(number), self.options.template_mask)

    def _search(self, number: int, sources: list[Source]) -> None:
        search = self._setup(number).search
        if self.every_copy:
            find_copies(search, sources, [])
        else:
            find_best(search, sources)

    def _is_found(self, number: int) -> bool:
        return number in self.setups and any(place.is_sure for place in self.setups[number].search.places.accepted)

    def _is_settled(self) -> bool:
        return any(self._is_found(number) and not self.catalogue.templates[number].is_sought_whole for number in self.setups)

    def _by_votes(self) -> None:
        scene = self._pair.scene
        for area in areas_of(scene, QUICK_SHARE if self.options.effort == "quick" else 1.0):
            for is_mirrored in (False, True) if self.options.mirror else (False,):
                self._check(Ballot(self.catalogue, scene, area, is_mirrored))
            if not self.every_copy and self._is_settled():
                return

    def _check(self, ballot: Ballot) -> None:
        failures = 0
        least_votes = 0.0
        for nominee in ballot.nominees():
            if failures >= PATIENCE or nominee.votes < least_votes:
                return
            checkpoint()
            problem = ballot.problem(nominee)
            if self._is_plausible(problem):
                self._search(nominee.template, [*self._setup(nominee.template).near_start(), _source_of(problem, ballot.is_mirrored)])
            if not self._is_found(nominee.template):
                failures += 1
                continue
            failures = 0
            if not self.every_copy:
                least_votes = max(least_votes, RIVAL_SHARE * nominee.votes)

    def _is_plausible(self, problem: Problem) -> bool:
        first = islice(matchings(self._pair, problem, resolve(self.options.matcher)), FIRST_MATCHINGS)
        hypotheses = (hypothesis for pairs in first for hypothesis in hypotheses_of(self._pair, problem, pairs))
        return any(hypothesis.prior > PLAUSIBLE for hypothesis in hypotheses)

    def _as_wholes(self) -> None:
        for number, template in enumerate(self.catalogue.templates):
            if template.is_sought_whole or self.options.geometry_only:
                setup = self._setup(number)
                sources = setup.sources_of_copies()[0] if self.every_copy else setup.sources()
                strokes = [source for source in sources if source.name == "strokes"]
                self._search(number, strokes or [source for source in sources if not source.name.startswith(("sift", "cross", "obl"))])

    def _offer(self, claim: Claim) -> None:
        place, thumbnails = claim.place, self.catalogue.thumbnails
        shape = place.pair.template.shape
        matrix = place.fit.matrix @ flip_of(shape) if place.is_mirrored else place.fit.matrix
        correlations = thumbnails.correlations(place.pair.scene, shape, matrix)
        least = max(LEAST_LIKENESS, correlations[claim.template, 0] - LIKENESS_SLACK)
        correlations[claim.template] = -1
        for index in np.argsort(-correlations, axis=None, kind="stable")[:MOST_LOOK_ALIKES].tolist():
            number, turns = divmod(index, 4)
            if correlations[number, turns] < least:
                return
            search = self._setup(number).search
            pair = search.sides[place.is_mirrored]
            start = matrix @ thumbnails.laid_over(number, turns, shape)
            start = start @ flip_of(pair.template.shape) if place.is_mirrored else start
            run(search, Source("look-alike", Cost.FREE, lambda pair: hypotheses_at(pair, [start], LIKELY)), pair)


def _source_of(problem: Problem, is_mirrored: bool) -> Source:
    return Source("index", Cost.SLIGHT, lambda pair: [problem] if pair.is_mirrored == is_mirrored else [])
