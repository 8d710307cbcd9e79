"""SOT (Algorithm 2) and SSOT (Algorithm 1) as published, on POT's conditional gradient."""

from typing import Any

import numpy as np

from imreg.arrays import Array, spread
from imreg.errors import TooLargeError
from imreg.graphs.graph import Graph, Matching, adjacency_of
from imreg.matchers.transport.problem import TOLERANCE, TransportProblem, cheapest
from imreg.matchers.transport.windows import feature_bounds, is_roomy, passes_filters, window_around

MOST_STEPS = 1000
SAMPLED_WINDOWS = 16  # to estimate their mean size
MOST_PAIRS = 100_000_000  # the most pairs of nodes in all the windows of one search together


def sot(problem: TransportProblem) -> tuple[Array, float]:
    """Each query node's image, and the objective, from the uniform plan.

    POT's plan has a row for each query node and a last one for the dummy, and its masses are 1 / n.
    """
    import ot

    count, size = problem.costs.shape
    masses = np.append(np.ones(count), size - count) / size, np.full(size, 1 / size)

    def with_dummy(values: Array) -> Array:
        return np.vstack([values * size, np.zeros(size)])  # mass goes to it for free

    def structure(plan: Array) -> float:
        return float((plan * with_dummy(problem.quadratic(plan[:-1] * size))).sum())

    def gradient(plan: Array) -> Array:  # equation 10, less the features' part
        return 2 * with_dummy(problem.quadratic(plan[:-1] * size))

    def line_search(
        _: Any, plan: Array, step: Array, slopes: Array, cost: float, *__: Any, **___: Any
    ) -> tuple[float, int, float]:
        curvature = structure(step)
        slope = float((slopes * step).sum())
        length = float(ot.optim.solve_1d_linesearch_quad(curvature, slope))
        return length, 1, cost + length * (slope + length * curvature)

    options = {"numItermax": MOST_STEPS, "numItermaxEmd": 10**7, "stopThr": 0.0, "stopThr2": TOLERANCE}
    with np.errstate(divide="ignore", invalid="ignore"):  # POT divides by the cost, which an exact match makes zero
        plan = ot.optim.cg(
            *masses, with_dummy(problem.linear), 1.0, structure, gradient, line_search=line_search, **options
        )
    return cheapest(-plan[:-1]), problem.objective(plan[:-1] * size)


def ssot(target: Graph, problem: TransportProblem, radius: int, threshold: float) -> Matching:
    """SOT in every window that passes the filters. It ends early only at a cost of zero, which none could better."""
    count = len(problem.costs)
    bounds = feature_bounds(adjacency_of(target), np.full(count, radius), problem.costs)
    centres = np.flatnonzero((bounds < threshold) & is_roomy(target, count))  # the others would fail the filters
    sizes = [len(window_around(target, centre, radius)) for centre in centres[spread(len(centres), SAMPLED_WINDOWS)]]
    if count * sum(sizes) * len(centres) > MOST_PAIRS * len(sizes):
        raise TooLargeError(
            f"the paper's form of sliding-transport would solve {len(centres):,} windows, with more than "
            f"{MOST_PAIRS:,} pairs of nodes in all; lower its threshold, or use the default form"
        )
    best = np.empty(0, int)
    lowest = np.inf
    for centre in centres.tolist():
        window = window_around(target, centre, radius)
        if passes_filters(problem.costs[:, window], threshold):
            images, cost = sot(problem.within(window))
            if cost < lowest:
                best = window[images]
                lowest = cost
        if lowest <= TOLERANCE:
            break
    return problem.matching(best, lowest)
