"""A symbol in a line drawing: the junctions and corners of the strokes, paired by the segments between them."""

from collections.abc import Iterator

import numpy as np

from imreg.arrays import Array, as_complex, as_linear, as_points, first_occurrences, pair_keys, project, spread
from imreg.geometry.limits import Range
from imreg.graphs.graph import Candidates, points_of
from imreg.images.pair import Pair
from imreg.images.resample import sampled
from imreg.keypoints.drawing import MAX_SEGMENTS, Drawing, drawing
from imreg.propose.source import Cost, Problem, Source
from imreg.refine.icp import LEAST_SCALE, is_symbol_in_drawing

SYMBOL_DARTS = 60  # this many of the symbol's longest directed segments are paired with the drawing's
SCALES = LEAST_SCALE, 4.0  # of a copy
SCALE_SLACK = 0.05  # by which the scale that one pair of segments gives may pass its limits
LEAST_RADIUS = 5  # of a copy, in stroke widths; a smaller one fits any blot
# The points that are sampled on the symbol's strokes, and the cost that a pair of segments must stay under: first for
# every pair, and then for those that are left.
ROUNDS = (12, 0.45), (64, 0.3)
RADIUS_SLACK = 0.03  # a point may miss the drawing by a stroke's width and this share of the copy's radius
LARGEST_GAP = 1.5  # times that tolerance; a point that misses by more has the full cost
AT_ONCE = 30_000  # pairs of segments; this bounds the memory
MAX_CANDIDATES = 1500
MATCHINGS = 40  # a drawing is full of corners that look alike, so the right matching may come late


def sources(pair: Pair) -> Iterator[Source]:
    if is_symbol_in_drawing(pair):
        yield Source("strokes", Cost.MADE_FOR_IT, _problems, MATCHINGS, finds_copies=True)


def tries_every_pose(pair: Pair) -> bool:
    """Whether the strokes cover all that the model allows, so that costlier ways have nothing to add."""
    return pair.model not in ("affine", "homography") and is_symbol_in_drawing(pair)


def _problems(pair: Pair) -> Iterator[Problem]:
    symbol, plan = pair.template.cached(drawing), pair.scene.cached(drawing)
    candidates = stroke_candidates(symbol, plan, pair.limits.scales or SCALES)
    yield Problem(symbol.graph, plan.graph, candidates, richest="similarity")


def stroke_candidates(symbol: Drawing, plan: Drawing, scales: Range) -> Candidates:
    """Pairs of nodes at the ends of segments that look alike.

    A pair of segments fixes a similarity. Its cost is the fraction of the symbol's strokes that the plan lacks under
    that similarity, so other ink that touches a copy does not count.
    """
    zoom = plan.to_working[0, 0]
    our_nodes = as_complex(points_of(symbol.graph))
    their_nodes = as_complex(project(plan.to_working, points_of(plan.graph)))
    longest_first = np.argsort(-np.abs(_spans(our_nodes, symbol.darts)), kind="stable")
    our_darts = symbol.darts[longest_first[:SYMBOL_DARTS]]
    their_darts = plan.darts[spread(len(plan.darts), 2 * MAX_SEGMENTS)]

    # The similarity z -> factor * z + shift of each pair of darts.
    ours, theirs = np.indices((len(our_darts), len(their_darts))).reshape(2, -1)
    factors = _spans(their_nodes, their_darts)[theirs] / _spans(our_nodes, our_darts)[ours]
    shifts = their_nodes[their_darts[theirs, 0]] - factors * our_nodes[our_darts[ours, 0]]

    strokes = as_complex(project(np.linalg.inv(symbol.to_working), symbol.centre_lines))
    sizes = np.abs(factors)
    radii = sizes * np.abs(strokes - strokes.mean()).max()
    is_in_range = (sizes > (1 - SCALE_SLACK) * scales[0] * zoom) & (sizes < (1 + SCALE_SLACK) * scales[1] * zoom)
    rows = np.flatnonzero(is_in_range & (radii > LEAST_RADIUS * plan.width))
    for count, worst in ROUNDS:
        costs = _costs(plan, _scattered(strokes, count), factors[rows], shifts[rows], radii[rows])
        is_good = costs < worst
        rows = rows[is_good]
        costs = costs[is_good]

    # Each pair of darts gives two pairs of nodes, and a pair of nodes keeps its cheapest.
    order = np.argsort(costs, kind="stable")
    rows = rows[order]
    pairs = np.stack([our_darts[ours[rows]], their_darts[theirs[rows]]], axis=-1).reshape(-1, 2)
    kept = first_occurrences(pair_keys(pairs))[:MAX_CANDIDATES]
    owners = kept // 2
    return Candidates(pairs[kept], costs[order[owners]], as_linear(factors[rows[owners]] / zoom))


def _spans(nodes: Array, darts: Array) -> Array:
    """From each dart's start to its end, as x + iy."""
    return nodes[darts[:, 1]] - nodes[darts[:, 0]]


def _costs(plan: Drawing, probes: Array, factors: Array, shifts: Array, radii: Array) -> Array:
    """From 0 to 1 for each similarity: by how much the probes miss the plan's strokes under it."""
    raised = plan.distance + 1  # so that the zeros beyond the plan's edge are no strokes
    tolerances = plan.width + RADIUS_SLACK * radii
    costs = np.empty(len(factors))
    for start in range(0, len(factors), AT_ONCE):
        block = np.s_[start : start + AT_ONCE]
        distances = sampled(raised, as_points(factors[block, None] * probes + shifts[block, None])) - 1
        gaps = np.where(distances < 0, np.inf, distances) / tolerances[block, None]
        costs[block] = np.minimum(gaps, LARGEST_GAP).mean(axis=1) / LARGEST_GAP
    return costs


def _scattered(points: Array, count: int) -> Array:
    """Choose `count` of the complex points by farthest-point sampling, starting with the farthest from their mean."""
    chosen = [points[np.abs(points - points.mean()).argmax()]]
    distances = np.full(len(points), np.inf)
    while len(chosen) < count:
        distances = np.minimum(distances, np.abs(points - chosen[-1]))
        chosen.append(points[distances.argmax()])
    return np.array(chosen)
