"""Schellewald's semidefinite relaxation of induced subgraph isomorphism, with a bound that holds before convergence."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from imreg.arrays import Array
from imreg.graphs.attributes import dense_arcs, edge_weights, weight_noise
from imreg.graphs.graph import Candidates, Graph, Matching
from imreg.matchers.dense import assigned, rounded, solve_densely

MAX_NODE_PAIRS = 300
WINDOW = 14  # query keypoints in a window
ITERATIONS = 100  # of the solver in one round, after which the bound is checked
ROUNDS = 12
MOST_MISFIT = 10  # in spreads of the weights; beyond it two edges are simply unlike


@dataclass(frozen=True)
class Semidefinite:
    """Solve the relaxation and round it to a matching. For graphs of a few dozen nodes in all."""

    def match(self, query: Graph, target: Graph, candidates: Candidates | None = None) -> Iterator[Matching]:
        """Yield the matching, whose score is minus its structural cost; for keypoints, one for each window."""
        return solve_densely("sdp", self._solve, size_limit, (query, target), candidates, WINDOW)

    def _solve(self, query: Graph, target: Graph, costs: Array) -> Matching:
        if len(query) > len(target):
            swapped = self._solve(target, query, costs.T)
            return Matching(swapped.pairs[:, ::-1], swapped.score)
        allowed = np.isfinite(costs)
        matchable = assigned(np.ones(costs.shape), allowed)[:, 0]  # the relaxation must match every node that it has
        allowed &= np.isin(np.arange(len(query)), matchable)[:, None]
        pairs = np.argwhere(allowed)
        objective = disagreements(query, target, pairs, weighted=True) + np.diag(costs[allowed])
        *_, (_, lifted) = relaxation(pairs, objective, nonnegative=True)

        def cost(chosen: Array) -> float:
            return float(objective[np.ix_(chosen, chosen)].sum())

        # The diagonal averages all optimal matchings, and a row averages those with one given pair. Round each.
        roundings = []
        for row in [lifted.diagonal(), *lifted]:
            chosen = rounded(pairs, row, costs.shape)
            # Then reassign every node given the others' partners, for as long as the cost falls.
            while cost(better := rounded(pairs, -objective[:, chosen].sum(axis=1), costs.shape)) < cost(chosen):
                chosen = better
            roundings.append(chosen)
        best = min(roundings, key=cost)
        return Matching(pairs[best], -cost(best))


def disagreements(query: Graph, target: Graph, pairs: Array, weighted: bool) -> Array:
    """The relational structure matrix: 1 for two pairs that are adjacent in one graph and not in the other."""
    weights = edge_weights(query, target) if weighted else None
    our_weights, their_weights = weights or (None, None)
    ours = dense_arcs(query, our_weights)[np.ix_(pairs[:, 0], pairs[:, 0])]
    theirs = dense_arcs(target, their_weights)[np.ix_(pairs[:, 1], pairs[:, 1])]
    costs = (ours[..., 0] != theirs[..., 0]).astype(float)
    if their_weights is not None:
        noise = weight_noise(target)
        spread = 2 * noise if noise else their_weights.std(axis=0) + 1e-300
        misfit = np.minimum(np.abs(ours - theirs)[..., 1:] / spread, MOST_MISFIT) ** 2
        costs += ours[..., 0] * theirs[..., 0] * (1 - np.exp(-misfit.mean(axis=2)))
    return (costs + costs.T) / 2


def relaxation(pairs: Array, objective: Array, nonnegative: bool) -> Iterator[tuple[float, Array]]:
    """Minimise <objective, X> with SCS. After each round of iterations, yield a safe lower bound and X.

    X stands for x x^T, where x says which of the `pairs` are matched, bordered by a row and column for the constant 1.
    Its trace is the number of query nodes plus one. So for any multipliers, the dual objective plus that trace times
    the slack matrix's most negative eigenvalue is a true bound, however far the solver is from converging.
    """
    import scs

    program = _Program(pairs, objective, nonnegative)
    solver = scs.SCS(*program.for_scs(), max_iters=ITERATIONS, eps_abs=1e-5, eps_rel=1e-5, verbose=False)
    for _ in range(ROUNDS):
        solution = solver.solve(warm_start=True)
        if solution["info"]["status_val"] == scs.SIGINT:  # SCS catches Ctrl-C itself
            raise KeyboardInterrupt
        yield program.bound(np.nan_to_num(solution["y"])), program.matrix(np.nan_to_num(solution["x"]))
        if solution["info"]["status"] == "solved":
            return


class _Program:
    """The relaxation in SCS's form. Its variables are those entries of X's upper triangle that need not be zero."""

    def __init__(self, pairs: Array, objective: Array, nonnegative: bool):
        from scipy import sparse

        self.size = len(pairs) + 1
        rows, columns = np.triu_indices(self.size)  # in this order SCS reads a symmetric matrix,
        self.packing = np.where(rows == columns, 1.0, np.sqrt(2))  # with these factors
        share_a_node = np.pad((pairs[:, None] == pairs).sum(axis=2) == 1, (1, 0))
        self.free = np.flatnonzero(~share_a_node[rows, columns])
        self.costs = (np.pad(objective, (1, 0))[rows, columns] * self.packing**2)[self.free]

        count = len(self.free)
        variable = np.full((self.size, self.size), -1)
        variable[rows[self.free], columns[self.free]] = np.arange(count)
        diagonal = variable.diagonal()[1:]
        border = variable[0, 1:]
        unit = sparse.eye_array(count, format="csr")
        nodes = np.unique(pairs[:, 0], return_inverse=True)[1]
        self.trace = nodes.max() + 2
        by_node = sparse.csr_array((np.ones(len(pairs)), (nodes, diagonal)), shape=(nodes.max() + 1, count))
        # The constant is 1; each query node is in one pair; and each x equals its square.
        equalities = [unit[[0]], by_node, unit[diagonal] - unit[border]]
        self.targets = np.concatenate([np.ones(self.trace), np.zeros(len(pairs))])
        inequalities = [-unit] if nonnegative else []
        self.linear = sparse.vstack(equalities + inequalities).tocsr()

    def for_scs(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The data, and the cones: equalities, inequalities and one semidefinite matrix."""
        from scipy import sparse

        count = len(self.free)
        entries = -self.packing[self.free], (self.free, np.arange(count))
        cone = sparse.csr_array(entries, shape=(len(self.packing), count))
        constraints = sparse.csc_matrix(sparse.vstack([self.linear, cone]))
        equalities = len(self.targets)
        data = {"A": constraints, "b": np.pad(self.targets, (0, constraints.shape[0] - equalities)), "c": self.costs}
        return data, {"z": equalities, "l": self.linear.shape[0] - equalities, "s": [self.size]}

    def bound(self, duals: Array) -> float:
        """A true lower bound, from any values of the dual variables."""
        equalities = len(self.targets)
        multipliers = duals[: self.linear.shape[0]].copy()
        multipliers[equalities:] = multipliers[equalities:].clip(0)
        # Where X is fixed at 0 any slack is valid, so the solver's is kept.
        slack = duals[self.linear.shape[0] :] / self.packing
        slack[self.free] = (self.costs + self.linear.T @ multipliers) / self.packing[self.free] ** 2
        lowest = np.linalg.eigvalsh(_symmetric(self.size, slack))[0]
        return float(-(self.targets @ multipliers[:equalities]) + self.trace * min(lowest, 0.0))

    def matrix(self, variables: Array) -> Array:
        """X, without its border."""
        upper = np.zeros(len(self.packing))
        upper[self.free] = variables
        return _symmetric(self.size, upper)[1:, 1:]


def size_limit(query: Graph, target: Graph) -> str | None:
    return f"{MAX_NODE_PAIRS} pairs of nodes" if len(query) * len(target) > MAX_NODE_PAIRS else None


def _symmetric(size: int, upper: Array) -> Array:
    matrix = np.zeros((size, size))
    matrix[np.triu_indices(size)] = upper
    return matrix + np.triu(matrix, 1).T
