"""Whether two aligned images show the same thing. Each figure is worked out when it is first read."""

from dataclasses import dataclass

from imreg.caching import cached_property
from imreg.geometry.degenerate import unless_degenerate
from imreg.geometry.limits import magnification
from imreg.geometry.transforms import Fit
from imreg.images.identical import identical_share_of_rim
from imreg.images.pair import TINY_SIDE, Pair
from imreg.verify.colour import Colours, compare_colours
from imreg.verify.differences import worst_difference
from imreg.verify.score import score
from imreg.verify.strokes import SAME_SHADES, stroke_difference

MOSTLY = 0.9


@dataclass(frozen=True, eq=False)
class Likeness:
    """With `is_exact` the colours must agree everywhere; without it, a part may be hidden."""

    pair: Pair
    fit: Fit
    is_exact: bool

    @cached_property
    def scale(self) -> float:
        return magnification(self.fit)

    @cached_property
    def is_rendered(self) -> bool:
        """Whether a small template's rim is the same to the last bit. Neither noise nor an occluder then differs."""
        is_small = max(self.pair.template.shape) <= TINY_SIDE
        return is_small and identical_share_of_rim(self.pair, self.fit.matrix) > MOSTLY

    @cached_property
    def score(self) -> float:
        return unless_degenerate(score)(self.pair, self.fit) or 0.0

    @cached_property
    def difference(self) -> float:
        """The worst local difference, divided by what a real copy is allowed.

        A symbol in a line drawing is compared by its strokes. If they differ though the intensities correlate closely,
        the intensities decide.
        """
        by_strokes = stroke_difference(self.pair, self.fit)
        if by_strokes is not None and (by_strokes <= 1 or self.score < SAME_SHADES):
            return by_strokes
        return worst_difference(self.pair, self.fit)

    @cached_property
    def colours(self) -> Colours:
        return compare_colours(self.pair, self.fit, self.is_exact)
