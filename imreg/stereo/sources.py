"""The sources of keypoint matchings between two views. None of them takes the scene for one plane."""

from imreg.arrays import Array
from imreg.images.pair import Pair
from imreg.keypoints.candidates import along_lines
from imreg.propose import oblique, sift
from imreg.propose.source import Cost, Problem, Source
from imreg.stereo import upright

MOST_AREA = 2_000_000  # pixels; two views of a solid scene share much, so finer keypoints add nothing
EPIPOLAR_BAND = 4  # standard deviations of a keypoint's position


def view_sources(pair: Pair, most_cost: Cost) -> list[Source]:
    """Cheapest first."""
    sources = *sift.levels(pair, _full_area(pair)), *oblique.sources(pair), upright.SOURCE
    return sorted((source for source in sources if source.cost <= most_cost), key=lambda source: source.cost)


def guided(pair: Pair, fundamental: Array) -> Problem:
    """Once a pose is likely: the keypoints of a quick search, shortlisted along its epipolar lines."""
    ours, theirs = sift.keypoints_of_both(pair, max(sift.QUICK_SHARE * _full_area(pair), sift.FIRST_AREA))
    band = EPIPOLAR_BAND * (theirs.graph.noise or 1.0)
    return Problem(ours.graph, theirs.graph, along_lines(ours, theirs, fundamental, band))


def _full_area(pair: Pair) -> float:
    return min(max(pair.template.area, pair.scene.area), MOST_AREA)
