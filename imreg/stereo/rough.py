"""Two views in such different light that no window can be tracked, so the matchings' own pairs are used."""

from functools import cache

import numpy as np

from imreg.geometry.degenerate import unless_degenerate
from imreg.geometry.pose import Correspondences
from imreg.images.regions import near_padding
from imreg.matchers.protocol import Matcher
from imreg.propose.oblique import rectified as rectified_keypoints
from imreg.propose.source import Source
from imreg.stereo.pool import Pool
from imreg.stereo.surface import Surface, surfaces_of

# The CONTENDERS strongest matchings are compared. Each gains ALLY times the strength of every matching that agrees.
CONTENDERS, ALLY = 4, 0.3
# After rectification the strongest matching must lead the second by LEAD. The second's strength is capped at
# MOST_CHANCE.
LEAD, MOST_CHANCE = 0.8, 1.2
SURE_CORNERS = 60  # this many agreeing corners give a strength of 1 by themselves


def rough_pairs(
    seen: list[tuple[Source, Surface]], pool: Pool, matcher: Matcher, least: float
) -> tuple[Source, Correspondences, float] | None:
    """The source, pairs and noise of the strongest surface, with the pairs of the surfaces that agree with it.

    None if its strength is under `least`.
    """
    corners = pool.settled()

    @cache
    def allies(surface: Surface) -> list[Surface]:
        return [s for _, s in seen if s is not surface and surface.predicts(s.pairs, s.noise).mean() > 0.5]

    def strength(surface: Surface) -> float:
        """The surface's own strength, plus a part for the matchings and the tracked corners that agree with it."""
        agreeing = np.count_nonzero(surface.predicts(corners))
        by_corners = agreeing**2 / (SURE_CORNERS * max(pool.claimed, SURE_CORNERS / 4))
        return surface.strength + ALLY * sum(max(ally.strength, 0) for ally in allies(surface)) + by_corners

    strongest = sorted(seen, key=lambda entry: -entry[1].strength)[:CONTENDERS]
    source, best = max(strongest, key=lambda entry: strength(entry[1]), default=(None, None))
    if source is None or best is None or best.plane is None or strength(best) < least:
        return None
    if _is_on_borders(best):
        return None
    closer = unless_degenerate(source.closer_look or rectified_keypoints)(best.pair, best.plane)
    again = surfaces_of(best.pair, closer, matcher, 3) if closer else []
    if closer is not None and closer.patch is not None and not _leads(again):
        return None
    kept = [best, *allies(best), *(s for s in again if best.predicts(s.pairs, s.noise).mean() > 0.5)]
    pairs = sum((surface.pairs for surface in kept), corners.take(best.predicts(corners)))
    pairs = pairs.take(np.unique(np.rint(np.hstack([pairs.first, pairs.second])), axis=0, return_index=True)[1])
    return source, pairs, best.noise


def _is_on_borders(surface: Surface) -> bool:
    """Whether most of its pairs only lay one vignette on another."""
    pair, pairs = surface.pair, surface.pairs
    return bool(np.mean(near_padding(pair.template, pairs.first) & near_padding(pair.scene, pairs.second)) > 0.5)


def _leads(rivals: list[Surface]) -> bool:
    """Whether the strongest matching clearly beats the second, which shows what chance can do.

    Two different things of one kind, such as two retinas, agree roughly in several ways.
    """
    first, second, *_ = sorted([surface.strength for surface in rivals] + [0.0, 0.0], reverse=True)
    return first - min(second, MOST_CHANCE) > LEAD
