"""Our form's solver: Frank-Wolfe, from a greedy matching as well as from the paper's uniform plan."""

import numpy as np

from imreg.arrays import Array, ranges
from imreg.graphs.graph import Graph, Matching, adjacency_of
from imreg.matchers.transport.problem import BARRED, TOLERANCE, TransportProblem, cheapest

MAX_STEPS = 60
GREEDY_STARTS = 8


def match_whole(query: Graph, problem: TransportProblem) -> Matching:
    """Start from the query's busiest node, at each of its likeliest images."""
    root = int(np.argmax(adjacency_of(query).degrees - problem.costs.min(axis=1).clip(max=1)))
    order = breadth_first(query, root)
    anchors = np.argsort(problem.costs[root], kind="stable")[:GREEDY_STARTS]
    starts = [
        greedy(problem, order, anchor)
        for anchor in anchors
        if problem.costs[root, anchor] < BARRED or anchor == anchors[0]
    ]
    return problem.matching(*solved(problem, starts))


def solved(problem: TransportProblem, starts: list[Array]) -> tuple[Array, float]:
    """The cheapest of `starts` and the rounded Frank-Wolfe solutions, and its cost.

    Frank-Wolfe runs from the best start and from the uniform plan.
    """

    def cost(images: Array) -> float:
        return problem.objective(problem.plan(images))

    best = min(starts, key=cost)
    lowest = cost(best)
    uniform = np.full(problem.costs.shape, 1 / problem.costs.shape[1])
    for plan in problem.plan(best), uniform:
        if lowest <= TOLERANCE:
            break
        images = cheapest(-frank_wolfe(problem, plan))
        if (latest := cost(images)) < lowest:
            best = images
            lowest = latest
    return best, lowest


def frank_wolfe(problem: TransportProblem, plan: Array) -> Array:
    """Minimise the objective from `plan`. With equal masses each linear step is an assignment problem.

    The line search has a closed form.
    """
    quadratic = problem.quadratic(plan)
    for _ in range(MAX_STEPS):
        gradient = problem.linear + 2 * quadratic
        step = problem.plan(cheapest(gradient)) - plan
        change = problem.quadratic(step)
        slope = float((gradient * step).sum())
        curvature = float((change * step).sum())
        length = _best_length(slope, curvature)
        gain = -length * (slope + length * curvature)
        if gain < TOLERANCE:
            break
        plan = plan + length * step
        quadratic = quadratic + length * change
    return plan


def _best_length(slope: float, curvature: float) -> float:
    """The t up to 1 that minimises slope * t + curvature * t^2."""
    if curvature > 0:
        return min(1.0, -slope / (2 * curvature))
    return 1.0 if slope + curvature < 0 else 0.0


def greedy(problem: TransportProblem, order: list[int], anchor: int) -> Array:
    """A start: the first node of `order` goes to `anchor`, and each next one to where it adds the least cost."""
    weight = 2 * problem.alpha / len(order) ** 2
    images = np.full(len(order), -1)
    squares = np.zeros(problem.costs.shape[1])  # each target node's squared entries to the images so far
    for step, node in enumerate(order):
        added = problem.linear[node] + squares
        for ours, theirs in zip(problem.ours, problem.theirs, strict=True):
            placed = np.flatnonzero((images >= 0) & (ours[:, node] != 0))
            counts = theirs.indptr[images[placed] + 1] - theirs.indptr[images[placed]]
            entries = ranges(theirs.indptr[images[placed]], counts)
            products = np.repeat(ours[placed, node], counts) * theirs.data[entries]
            added -= 2 * weight * np.bincount(theirs.indices[entries], products, len(added))
        image = anchor if step == 0 else int(added.argmin())
        images[node] = image
        for theirs in problem.theirs:
            row = slice(*theirs.indptr[image : image + 2])
            squares[theirs.indices[row]] += weight * theirs.data[row] ** 2
        squares[image] = np.inf
    return images


def breadth_first(graph: Graph, root: int) -> list[int]:
    """All nodes, by distance from `root`; those out of its reach come last."""
    reached = np.concatenate(list(adjacency_of(graph).rings(np.array([root]))))
    return [*reached.tolist(), *np.setdiff1d(np.arange(len(graph)), reached).tolist()]
