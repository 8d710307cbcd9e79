"""How much a matching of two weighted graphs is to be believed, in log odds against chance."""

import math
from dataclasses import dataclass

import numpy as np

from imreg.arrays import Array
from imreg.errors import TooLargeError
from imreg.graphs.attributes import edge_weights, entry_weights, feature_distances, is_uniform, weight_table
from imreg.graphs.graph import Candidates, Graph, adjacency_of, derived
from imreg.graphs.potentials import Potential

EDGE_REWARD = 2.0  # the log odds that a matched edge adds, whatever its weight
MAX_NODE_PAIRS = 50_000_000  # the most pairs of nodes whose features are compared
FORBIDDEN = -1e9
MOST_RARITY = 3.0  # the most log odds that a weight gains for being rare
LEAST_NOISE = 1e-6  # of the weights' spread, which is left for rounding
MOST_DEVIATIONS = 5.0  # an edge whose weight is off by more standard deviations counts as missing
VARIANCE_PER_MEDIAN = 3.0  # if the noise is not given, its variance is taken as this many median squared residuals
WHOLE_PATCH = 0.8  # the prior probability that a query node has all the edges of its image, if none are sampled out
FAULT_PENALTY = 2.0  # log odds, for having any missing edge at all; and again for any extra one
LISTED_GAINS = 3.0, 1.0  # the log odds of a shortlist's best and worst candidates


@dataclass(frozen=True)
class Assessment:
    """A matching and its merits.

    Attributes:
        images: each query node's target node, or -1.
        score: ranks matchings of the same nodes.
        evidence: the score, less a penalty for the choices that the search had; positive if it beats chance.
        sigma: the root mean square of its residuals.
        conflicts: for each query node, its edges that are missing, extra or far off.
        misfits: the nodes with more edges against them than for them.
    """

    images: Array
    score: float
    evidence: float
    sigma: float
    conflicts: Array
    misfits: Array


class AttributeModel:
    """Two graphs' attributes, arranged by adjacency entry, and the model of their noise."""

    def __init__(self, query: Graph, target: Graph, candidates: Candidates | None, sigma: float | None, rare: bool):
        self.query = adjacency_of(query)
        self.target = adjacency_of(target)
        self.query_degrees = self.query.degrees
        self.target_size = len(target)
        self.most_degree = int(self.target.degrees.max())
        directed = query.directed or target.directed
        self.spread, potential, self.target_degree = derived(target, _statistics)
        self.weighted = edge_weights(query, target) is not None and self.spread > 0
        self.query_weights = derived(query, entry_weights, directed, self.weighted)
        self.target_weights = derived(target, entry_weights, directed, self.weighted)
        self.sigma = None if sigma is None else max(sigma, self.least_sigma)
        self.rewards = np.full(len(self.query.nodes), EDGE_REWARD)
        if self.weighted:
            surprisal = np.log(potential.width)
            if rare:  # a rare weight that agrees says more than a common one
                surprisal = surprisal + potential(np.nan_to_num(self.query_weights)).clip(max=MOST_RARITY)
            self.rewards += np.where(np.isnan(self.query_weights), 0, surprisal).sum(axis=1)
        self.node_gains = _node_gains(query, target, candidates)
        self.kept_share = min(1.0, len(self.query.nodes) / len(query) / max(self.target_degree, 1e-9))

    @property
    def least_sigma(self) -> float:
        return LEAST_NOISE * self.spread

    def degree_gains(self, node: int, missing_cost: float) -> Array:
        """Log odds of a query node's degree, for each degree that its image may have.

        If the query is a whole patch of the target, the two degrees are equal. If it is a sparse sample, the query's
        degree is merely no larger.
        """
        degree = self.query_degrees[node]
        theirs = np.arange(self.most_degree + 1)
        equal = WHOLE_PATCH * self.kept_share ** (theirs / 2)
        odds = np.log((equal * (theirs == degree) + (1 - equal) / (theirs + 1)) * (self.target_degree + 1))
        return odds - missing_cost / 2 * np.maximum(degree - theirs, 0)

    def residuals(self, nodes: Array, images: Array) -> Array:
        """(hypotheses, values) differences of the weights among `nodes` and among their images; NaN where missing."""
        first, second = np.triu_indices(len(nodes), 1)
        ours = self.query.find(nodes[first], nodes[second])
        is_edge = ours >= 0
        tails = images[:, first[is_edge]]
        heads = images[:, second[is_edge]]
        theirs = np.where((tails >= 0) & (heads >= 0), self.target.find(tails, heads), -1)
        differences = self.query_weights[ours[is_edge]] - self.target_weights[theirs]
        return np.where(theirs[..., None] >= 0, differences, np.nan).reshape(len(images), -1)

    def assess(self, images: Array, members: Array) -> Assessment:
        """Judge the images of one component's `members`."""
        matched = members[images[members] >= 0]
        entries = self.query.entries(matched)
        entries = entries[images[self.query.nodes[entries]] >= 0]  # each edge comes twice, once from each end
        owners = self.query.owners[entries]
        theirs = self.target.find(images[owners], images[self.query.nodes[entries]])
        is_there = theirs >= 0
        is_kept = is_there.copy()
        is_kept[is_there], sigma, log_likelihood = self._compared(entries[is_there], theirs[is_there])

        def at_each_node(nodes: Array) -> Array:
            return np.bincount(nodes, minlength=len(images))

        support = at_each_node(owners[is_kept])
        missing = at_each_node(owners[~is_kept])
        extra = at_each_node(self._owners_of_target_edges(matched, images[matched])) - at_each_node(owners[is_there])

        edges = is_kept.sum() / 2
        score = (log_likelihood + self.rewards[entries[is_kept]].sum()) / 2 + len(matched)
        score -= _penalty(missing.sum() / 2, edges) + _penalty(extra.sum() / 2, edges)
        if self.node_gains is not None:
            score += self.node_gains[matched, images[matched]].sum()
        # Any walk through the target gains a node and an edge at each step, and could have begun at any node.
        choices = len(matched) * (1 + EDGE_REWARD + np.log(max(self.target_degree - 1, 1)))
        evidence = score - choices + EDGE_REWARD - np.log(len(self.target.starts))
        return Assessment(images, float(score), float(evidence), sigma, missing + extra, missing > support)

    def _compared(self, our_entries: Array, their_entries: Array) -> tuple[Array, float, float]:
        """Which of these edges agree in direction and weight; and those ones' RMS residual and log likelihood."""
        ours = self.query_weights[our_entries]
        theirs = self.target_weights[their_entries]
        agree = np.count_nonzero(np.isfinite(ours) & np.isnan(theirs), axis=1) == 0
        if not self.weighted or not len(ours):
            return agree, 0.0, 0.0
        squares = np.nan_to_num(ours - theirs) ** 2
        counts = np.isfinite(ours).sum(axis=1)
        means = squares.sum(axis=1) / counts
        variance = self.sigma**2 if self.sigma else max(VARIANCE_PER_MEDIAN * np.median(means), self.least_sigma**2)
        agree &= means <= MOST_DEVIATIONS**2 * variance
        total = squares[agree].sum()
        count = counts[agree].sum()
        sigma = float(np.sqrt(total / max(count, 1)))
        assumed = self.sigma or max(sigma, self.least_sigma)
        return agree, sigma, -float(total / (2 * assumed**2) + count * np.log(math.sqrt(2 * math.pi) * assumed))

    def _owners_of_target_edges(self, nodes: Array, images: Array) -> Array:
        """Each of the nodes, once for every edge that joins its image to another of the images."""
        degrees = self.target.starts[images + 1] - self.target.starts[images]
        neighbours = self.target.nodes[self.target.entries(images)]
        return np.repeat(nodes, degrees)[np.isin(neighbours, images)]


def _penalty(faults: float, sound: float) -> float:
    """The negative log likelihood of `faults` faulty edges beside `sound` good ones, at the maximum-likelihood rate."""
    if not faults:
        return 0.0
    return sum(count * np.log((faults + sound) / count) for count in (faults, sound) if count) + FAULT_PENALTY


def _statistics(graph: Graph) -> tuple[float, Potential, float]:
    """The spread of a graph's weights, their potential, and its mean degree."""
    table = weight_table(graph)
    values = table if table is not None and table.size else np.zeros(1)
    spread = float(values.std()) if not is_uniform(values) else 0.0
    return spread, Potential.fit(values), len(adjacency_of(graph).nodes) / len(graph)


def _node_gains(query: Graph, target: Graph, candidates: Candidates | None) -> Array | None:
    """(query nodes, target nodes) log odds from the features or the shortlist; None if there is neither."""
    if candidates is None and (query.features is None or target.features is None):
        return None
    if len(query) * len(target) > MAX_NODE_PAIRS:
        raise TooLargeError(
            f"comparing the features of {len(query):,} and {len(target):,} nodes is past the limit of "
            f"{MAX_NODE_PAIRS:,} pairs; use a smaller query, or drop the features"
        )
    if candidates is not None:
        gains = np.full((len(query), len(target)), FORBIDDEN)
        best, worst = LISTED_GAINS
        ranks = np.argsort(np.argsort(candidates.costs))
        gains[tuple(candidates.pairs.T)] = best - (best - worst) * ranks / len(candidates)
        return gains
    distances = feature_distances(query, target)
    assert distances is not None
    noise = np.median(distances.min(axis=1)) + 1e-4  # heavy-tailed, since the nearest node need not be the true one
    return 2 * np.log((distances.mean() / 2 + noise) / (distances + noise))
