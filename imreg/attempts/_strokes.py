"""Candidate pairs between a symbol's graph and a line drawing's."""

from __future__ import annotations

import numpy as np

from imreg._arrays import (
    Array,
    as_complex,
    as_linear,
    as_points,
    first_occurrences,
    pair_keys,
    project,
    spread,
)
from imreg.graphs._graph import Candidates, points_of
from imreg.images._drawing import MAX_SEGMENTS, Drawing
from imreg.images._resample import sampled

SYMBOL_DARTS = 60  # the longest of a symbol's directed segments, which look for partners
PROBES = 12, 64  # points along the symbol's strokes that test every pair of segments, and those that test the best
SCALES = 0.4, 4.0  # of a copy; in a smaller one the strokes run together, and any thin box passes for it
MAX_CANDIDATES = 1500
WORST_COST = 0.3


def stroke_candidates(symbol: Drawing, plan: Drawing) -> Candidates:
    """Pairs of nodes at the ends of segments that look alike.

    A segment is a frame: it fixes place, angle and scale. Its attribute is the strokes as seen from that frame, and a
    pair's cost is the share of the symbol's that the plan lacks; so whatever else touches a copy does not count.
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
        (np.abs(factors) > SCALES[0] * zoom) & (np.abs(factors) < SCALES[1] * zoom) & (size > 5 * plan.width)
    )
    for count, worst in zip(PROBES, (1.5 * WORST_COST, WORST_COST), strict=True):
        probes, costs = _scattered(strokes, count), np.empty(len(rows))
        for start in range(0, len(rows), 30_000):  # OpenCV's remap takes no more rows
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
    """Of complex points, `count` that are each as far as possible from those before."""
    chosen, distances = [], np.abs(points - points.mean())
    for _ in range(count):
        chosen.append(points[distances.argmax()])
        distances = (
            np.minimum(distances, np.abs(points - chosen[-1])) if len(chosen) > 1 else np.abs(points - chosen[0])
        )
    return np.array(chosen)
