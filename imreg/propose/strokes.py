"""A symbol in a line drawing: the junctions and corners of the strokes, paired by the segments between them."""

from collections.abc import Iterator

import numpy as np

from imreg.arrays import (
    Array,
    as_complex,
    as_linear,
    as_points,
    first_occurrences,
    pair_keys,
    project,
    spread,
)
from imreg.geometry.limits import Range
from imreg.graphs.graph import Candidates, points_of
from imreg.images.pair import Pair
from imreg.images.resample import sampled
from imreg.keypoints.drawing import MAX_SEGMENTS, Drawing, drawing
from imreg.propose.source import Cost, Problem, Source
from imreg.refine.icp import LEAST_SCALE, is_symbol_in_drawing

SYMBOL_DARTS = 60  # this many of the symbol's longest directed segments are paired with the drawing's
PROBES = 12, 64  # points sampled on the symbol's strokes: to test every pair of segments, and to retest the best
SCALES = LEAST_SCALE, 4.0  # of a copy
MAX_CANDIDATES = 1500
WORST_COST = 0.3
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
    ours, theirs = as_complex(points_of(symbol.graph)), as_complex(project(plan.to_working, points_of(plan.graph)))
    our_darts = symbol.darts[np.argsort(-np.abs(np.diff(ours[symbol.darts]))[:, 0], kind="stable")[:SYMBOL_DARTS]]
    their_darts, zoom = plan.darts[spread(len(plan.darts), 2 * MAX_SEGMENTS)], plan.to_working[0, 0]
    first, second = np.divmod(np.arange(len(our_darts) * len(their_darts)), max(len(their_darts), 1))
    factors = np.diff(theirs[their_darts])[second, 0] / np.diff(ours[our_darts])[first, 0]
    shifts = theirs[their_darts[second, 0]] - factors * ours[our_darts[first, 0]]
    strokes = as_complex(project(np.linalg.inv(symbol.to_working), symbol.centre_lines))
    size = np.abs(factors) * np.abs(strokes - strokes.mean()).max()
    rows = np.flatnonzero(
        (np.abs(factors) > 0.95 * scales[0] * zoom)
        & (np.abs(factors) < 1.05 * scales[1] * zoom)
        & (size > 5 * plan.width)
    )
    for count, worst in zip(PROBES, (1.5 * WORST_COST, WORST_COST), strict=True):
        probes, costs = _scattered(strokes, count), np.empty(len(rows))
        for start in range(0, len(rows), 30_000):  # this bounds the memory
            block = rows[start : start + 30_000]
            nearness = sampled(plan.distance + 1, as_points(factors[block, None] * probes + shifts[block, None]))
            gaps = np.where(nearness < 1, np.inf, nearness - 1) / (plan.width + 0.03 * size[block, None])
            costs[start : start + 30_000] = np.minimum(gaps, 1.5).mean(axis=1) / 1.5
        rows, costs = rows[costs < worst], costs[costs < worst]
    order = np.argsort(costs, kind="stable")
    rows, costs = rows[order], np.repeat(costs[order], 2)
    pairs = np.stack([our_darts[first[rows]], their_darts[second[rows]]], axis=-1).reshape(-1, 2)
    kept = first_occurrences(pair_keys(pairs))[:MAX_CANDIDATES]
    return Candidates(pairs[kept], costs[kept], as_linear(np.repeat(factors[rows] / zoom, 2)[kept]))


def _scattered(points: Array, count: int) -> Array:
    """Choose `count` of the complex points by farthest-point sampling."""
    chosen, distances = [], np.abs(points - points.mean())
    for _ in range(count):
        chosen.append(points[distances.argmax()])
        distances = (
            np.minimum(distances, np.abs(points - chosen[-1])) if len(chosen) > 1 else np.abs(points - chosen[0])
        )
    return np.array(chosen)
