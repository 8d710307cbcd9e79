"""The places that a search has judged, so that none is judged twice."""

from collections.abc import Iterable, Iterator

import numpy as np

from imreg.arrays import Array
from imreg.images.pair import Pair
from imreg.propose.source import Hypothesis
from imreg.search.budget import Certainty
from imreg.search.distances import diagonal_of, distances_to
from imreg.search.place import Place, outline_of
from imreg.verify.verdict import Rejection

# A hypothesis is known if it lies within SAME_PIXELS of an earlier start or result, and a share of its diagonal more.
# Near a decisive place that agrees as far as it can, the share is larger: refinement would only end there again.
SAME_PIXELS, SAME_SHARE, CONVERGED_SHARE = 0.7, 0.002, 0.03


class Places:
    """
    Attributes:
        judged, accepted: in the order in which they came.
        certainty: the highest of any.
    """

    def __init__(self) -> None:
        self.judged: list[Place] = []
        self.accepted: list[Place] = []
        self.certainty = Certainty.OPEN
        self._boxes = np.empty((0, 2, 2))

    def add(self, place: Place) -> None:
        self.judged.append(place)
        self._boxes = np.concatenate([self._boxes, [_box_around(place.outline)]])
        if place.is_accepted:
            self.accepted.append(place)
            self.certainty = max(self.certainty, place.certainty)

    def refuse_all(self, rejection: Rejection) -> None:
        """Withdraw every accepted place."""
        self.judged = [place.refused(rejection) if place.is_accepted else place for place in self.judged]
        self.accepted = []
        self.certainty = Certainty.OPEN

    def unknown(self, pair: Pair, hypotheses: Iterable[Hypothesis]) -> Iterator[Hypothesis]:
        """Those that are new when their turn comes."""
        for hypothesis in hypotheses:
            near = self.near(outline_of(pair, hypothesis.fit.matrix))
            if not _is_known(hypothesis, [place for place in near if place.pair is pair]):
                yield hypothesis

    def near(self, outline: Array) -> list[Place]:
        """The places whose boxes meet this outline's. Comparing only those keeps a search for many copies fast."""
        low, high = _box_around(outline)
        meets = ((self._boxes[:, 0] <= high) & (self._boxes[:, 1] >= low)).all(axis=1)
        return [self.judged[index] for index in np.flatnonzero(meets)]


def _is_known(hypothesis: Hypothesis, places: list[Place]) -> bool:
    """Whether judging the hypothesis would only repeat the work on one of these places."""
    if hypothesis.prior > 0:  # it would be refined with more care than an unlikely start that came to nothing
        places = [place for place in places if place.is_real or place.hypothesis.prior > 0]
    if not places:
        return False
    ends_and_starts = np.array([(place.fit.matrix, place.hypothesis.fit.matrix) for place in places])
    distances = distances_to(hypothesis.fit, ends_and_starts).min(axis=1)
    shares = np.array([CONVERGED_SHARE if _has_converged(place) else SAME_SHARE for place in places])
    return bool((distances < SAME_PIXELS + shares * diagonal_of(hypothesis.fit)).any())


def _has_converged(place: Place) -> bool:
    return place.certainty is Certainty.DECISIVE and (place.agrees_all_over or place.is_weakly_correlated)


def _box_around(outline: Array) -> Array:
    return np.array([outline.min(axis=0), outline.max(axis=0)])
