"""The usual search of one scene, for each template that is tried; and which of their places earn a name."""

import math
from dataclasses import replace

from imreg.deadline import checkpoint
from imreg.images.picture import Picture
from imreg.images.reading import masked, one_channel
from imreg.index.catalogue import Catalogue
from imreg.index.contest import Claim
from imreg.propose.source import Source
from imreg.search.copies import find_copies
from imreg.search.counting import MOST_UNSEEN, count
from imreg.search.loop import find_best
from imreg.search.options import Options
from imreg.search.place import Place
from imreg.search.ranking import Choice, choose
from imreg.search.second_look import second_look
from imreg.search.setup import Setup, set_up
from imreg.verify.verdict import THRESHOLDS

CLOSE_CORRELATION = 0.6  # a copy that is in view and correlates this well is more than a shared word or logo


def on_its_channel(picture: Picture, channel: int | None) -> Picture:
    """A grey picture stays as it is."""
    if channel is None or picture.shown.bands == 1:
        return picture
    return picture.cached(one_channel, channel)


class Searches:
    """With `every_copy` they look for all that is there, and otherwise for each template's best place.

    Attributes:
        setups: of the templates that have been tried, by their numbers.
        scene_side: a pair with what all the searches share: the part of the scene, the model and the limits.
    """

    def __init__(
        self, catalogue: Catalogue, scene: Picture, options: Options, every_copy: bool, channel: int | None = None
    ):
        self.catalogue = catalogue
        self.scene = scene
        self.options = options
        self.every_copy = every_copy
        self.channel = channel
        self.setups: dict[int, Setup] = {}
        self.scene_side = set_up(replace(options, exact=False), scene, scene).pair
        self._templates: dict[int, Picture] = {}
        self._second_looks: dict[int, Choice | None] = {}

    def template(self, number: int) -> Picture:
        if number not in self._templates:
            picture = on_its_channel(self.catalogue.picture(number), self.channel)
            self._templates[number] = masked(picture, self.options.template_mask)
        return self._templates[number]

    def setup(self, number: int) -> Setup:
        if number not in self.setups:
            checkpoint()
            self.setups[number] = set_up(self.options, self.template(number), self.scene)
        return self.setups[number]

    def run(self, number: int, sources: list[Source], others: list[Source] | None = None) -> None:
        """Go on with a template's search. `others` are as in `find_copies`.

        Its copies teach nothing yet, since they may still lose their places to another template.
        """
        search = self.setup(number).search
        if self.every_copy:
            find_copies(replace(search, budget=replace(search.budget, most_teachers=0)), sources, others or [])
        else:
            find_best(search, sources)

    def run_as_usual(self, number: int) -> None:
        """With all the sources of `match` or `match_all`."""
        setup = self.setup(number)
        if self.every_copy:
            self.run(number, *setup.sources_of_copies())
        else:
            self.run(number, setup.sources())

    def finish(self, number: int) -> None:
        """The last step of the usual search: the copies teach, or the best place gets its second look."""
        setup = self.setups[number]
        if self.every_copy:
            find_copies(setup.search, [], [])
        else:
            self._second_looks[number] = second_look(setup.search, setup.start)

    def is_found(self, number: int) -> bool:
        accepted = self.setups[number].search.places.accepted if number in self.setups else []
        return any(place.is_sure and self._earns_a_name(place) for place in accepted)

    def claims(self) -> list[Claim]:
        """The places of every template that has earned its name, before they compete."""
        claims = []
        for number in self.setups:
            choices = self._choices(number)
            if any(self._earns_a_name(choice.place) for choice in choices):
                claims += [Claim(number, choice) for choice in choices]
        return claims

    def refused(self) -> list[Place]:
        """The real places that a template has not been given, for all that they would have earned its name."""
        refused = (place for setup in self.setups.values() for place in count(setup.search.places).refused)
        return [place for place in refused if self._earns_a_name(place)]

    def _choices(self, number: int) -> list[Choice]:
        setup = self.setups[number]
        places = setup.search.places
        if not places.accepted:
            return []
        if self.every_copy:
            return [Choice(copy) for copy in count(places).copies]
        return [self._second_looks.get(number) or choose(places.accepted, setup.start)]

    def _earns_a_name(self, place: Place) -> bool:
        """Of many templates, some share a word or a logo with any scene.

        So each tenfold of their number asks for a whole match's significance more, unless the place is a close copy.
        """
        policy = place.policy
        if policy.exact or policy.geometry_only or policy.min_score is not None:
            return True
        if place.evidence.correlation >= CLOSE_CORRELATION and place.unseen <= MOST_UNSEEN:
            return True
        return place.full_significance >= THRESHOLDS.significance * (1 + math.log10(len(self.catalogue.templates)))
