"""How much a matching of two weighted graphs is to be believed, in log odds against chance."""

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
        self.query, self.target = adjacency_of(query), adjacency_of(target)
        directed = query.directed or target.directed
        weighted = edge_weights(query, target) is not None
        self.spread, potential, self.target_degree = derived(target, _statistics)
        self.weighted = weighted and self.spread > 0
        self.query_weights = derived(query, entry_weights, directed, self.weighted)
        self.target_weights = derived(target, entry_weights, directed, self.weighted)
        self.sigma = None if sigma is None else max(sigma, self.least_sigma)
        self.rewards = np.full(len(self.query.nodes), EDGE_REWARD)
        if self.weighted:  # a rare weight that agrees says more than a common one
            surprisal = np.log(potential.width) + rare * potential(np.nan_to_num(self.query_weights)).clip(max=3)
            self.rewards += np.where(np.isnan(self.query_weights), 0, surprisal).sum(axis=1)
        self.node_gains = _node_gains(query, target, candidates)
        self.kept_share = min(1.0, len(self.query.nodes) / len(query) / max(self.target_degree, 1e-9))

    @property
    def least_sigma(self) -> float:
        return 1e-6 * self.spread

    def degree_gains(self, degree: int, most: int, missing_cost: float) -> Array:
        """Log odds of a query node's degree, for each degree of its image up to `most`.

        If the query is a whole patch of the target, the two degrees are equal. If it is a sparse sample, the query's
        degree is merely no larger.
        """
        theirs = np.arange(most + 1)
        equal = 0.8 * self.kept_share ** (theirs / 2)
        odds = np.log((equal * (theirs == degree) + (1 - equal) / (theirs + 1)) * (self.target_degree + 1))
        return odds - missing_cost / 2 * np.maximum(degree - theirs, 0)

    def residuals(self, nodes: Array, images: Array) -> Array:
        """(hypotheses, values) differences of the weights among `nodes` and among their images; NaN where missing."""
        first, second = np.triu_indices(len(nodes), 1)
        ours = self.query.find(nodes[first], nodes[second])
        ours, first, second = ours[ours >= 0], images[:, first[ours >= 0]], images[:, second[ours >= 0]]
        theirs = np.where((first >= 0) & (second >= 0), self.target.find(first, second), -1)
        differences = np.where(theirs[..., None] >= 0, self.query_weights[ours] - self.target_weights[theirs], np.nan)
        return differences.reshape(len(images), -1)

    def assess(self, images: Array, members: Array) -> Assessment:
        """Judge the images of one component's `members`."""
        matched = members[images[members] >= 0]
        entries = self.query.entries(matched)
        entries = entries[images[self.query.nodes[entries]] >= 0]  # each edge comes twice, once from each end
        owners = self.query.owners[entries]
        theirs = self.target.find(images[owners], images[self.query.nodes[entries]])
        met = theirs >= 0
        ours_there = self.query_weights[entries[met]]
        theirs_there = self.target_weights[theirs[met]]
        squares = np.nan_to_num(ours_there - theirs_there) ** 2
        counts = np.isfinite(ours_there).sum(axis=1)
        good = ~(np.isfinite(ours_there) & np.isnan(theirs_there)).any(axis=1)
        sigma = 0.0
        fit = 0.0
        if self.weighted and met.any():
            means = squares.sum(axis=1) / counts
            good &= means <= 25 * (self.sigma**2 if self.sigma else max(3 * np.median(means), self.least_sigma**2))
            sigma = float(np.sqrt(squares[good].sum() / max(counts[good].sum(), 1)))
            assumed = self.sigma or max(sigma, self.least_sigma)
            fit = -float(squares[good].sum() / (2 * assumed**2) + counts[good].sum() * np.log(2.5066 * assumed))
        met[met] = good
        support = np.bincount(owners[met], minlength=len(images))
        missing = np.bincount(owners[~met], minlength=len(images))
        extra = np.zeros(len(images), int)
        around = self.target.entries(images[matched])
        sources = np.repeat(matched, self.target.starts[images[matched] + 1] - self.target.starts[images[matched]])
        extra += np.bincount(sources[np.isin(self.target.nodes[around], images[matched])], minlength=len(images))
        extra -= np.bincount(owners[theirs >= 0], minlength=len(images))

        edges = met.sum() / 2
        score = (fit + self.rewards[entries[met]].sum()) / 2 + len(matched)
        score -= _price(missing.sum() / 2, edges) + _price(extra.sum() / 2, edges)
        if self.node_gains is not None:
            score += self.node_gains[matched, images[matched]].sum()
        choices = len(matched) * (1 + EDGE_REWARD + np.log(max(self.target_degree - 1, 1)))
        evidence = score - choices + EDGE_REWARD - np.log(len(self.target.starts))
        return Assessment(images, float(score), float(evidence), sigma, missing + extra, missing > support)


def _price(faults: float, sound: float) -> float:
    """The negative log likelihood of `faults` faulty edges beside `sound` good ones, at the maximum-likelihood rate.

    A fixed penalty is added if there is any fault.
    """
    return sum(count * np.log((faults + sound) / count) for count in (faults, sound) if count) + 2.0 * (faults > 0)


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
        gains[tuple(candidates.pairs.T)] = 3 - 2 * np.argsort(np.argsort(candidates.costs)) / len(candidates)
        return gains
    distances = feature_distances(query, target)
    assert distances is not None
    noise = np.median(distances.min(axis=1)) + 1e-4  # heavy-tailed, since the nearest node need not be the true one
    return 2 * np.log((distances.mean() / 2 + noise) / (distances + noise))
