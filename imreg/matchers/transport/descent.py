"""Our form's solver: Frank-Wolfe, from a greedy matching as well as from the paper's uniform plan."""

import numpy as np

from imreg.arrays import Array, ranges
from imreg.graphs.graph import Graph, Matching, adjacency_of
from imreg.matchers.transport.problem import BARRED, TOLERANCE, TransportProblem, cheapest

MAX_STEPS = 60
GREEDY_STARTS = 8


def match_whole(query: Graph, problem: TransportProblem) -> Matching:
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

    def costed(images: Array) -> tuple[Array, float]:
        return images, problem.objective(problem.plan(images))

    best = min(map(costed, starts), key=lambda result: result[1])
    for plan in problem.plan(best[0]), np.full(problem.costs.shape, 1 / problem.costs.shape[1]):
        if best[1] > TOLERANCE:
            best = min(best, costed(cheapest(-frank_wolfe(problem, plan))), key=lambda result: result[1])
    return best


def frank_wolfe(problem: TransportProblem, plan: Array) -> Array:
    """Minimise the objective from `plan`. With equal masses each linear step is an assignment problem.

    The line search has a closed form.
    """
    pull = problem.quadratic(plan)
    for _ in range(MAX_STEPS):
        gradient = problem.linear + 2 * pull
        step = problem.plan(cheapest(gradient)) - plan
        change = problem.quadratic(step)
        slope, curvature = float((gradient * step).sum()), float((change * step).sum())
        length = min(1.0, -slope / (2 * curvature)) if curvature > 0 else float(slope + curvature < 0)
        if -length * (slope + length * curvature) < TOLERANCE:
            break
        plan, pull = plan + length * step, pull + length * change
    return plan


def greedy(problem: TransportProblem, order: list[int], anchor: int) -> Array:
    """A start: the first node of `order` goes to `anchor`, and each next one to where it adds the least cost."""
    weight = 2 * problem.alpha / len(order) ** 2
    images, squares = np.full(len(order), -1), np.zeros(problem.costs.shape[1])
    for step, node in enumerate(order):
        added = problem.linear[node] + squares
        for ours, theirs in zip(problem.ours, problem.theirs, strict=True):
            placed = np.flatnonzero((images >= 0) & (ours[:, node] != 0))
            counts = theirs.indptr[images[placed] + 1] - theirs.indptr[images[placed]]
            entries = ranges(theirs.indptr[images[placed]], counts)
            products = np.repeat(ours[placed, node], counts) * theirs.data[entries]
            added -= 2 * weight * np.bincount(theirs.indices[entries], products, len(added))
        images[node] = image = int(added.argmin()) if step else anchor
        for theirs in problem.theirs:
            row = slice(*theirs.indptr[image : image + 2])
            squares[theirs.indices[row]] += weight * theirs.data[row] ** 2
        squares[image] = np.inf
    return images


def breadth_first(graph: Graph, root: int) -> list[int]:
    """All nodes, by distance from `root`; those out of its reach come last."""
    reached = np.concatenate(list(adjacency_of(graph).rings(np.array([root]))))
    return [*reached.tolist(), *np.setdiff1d(np.arange(len(graph)), reached).tolist()]
