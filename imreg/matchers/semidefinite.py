"""Schellewald's semidefinite relaxation of induced subgraph isomorphism, with a bound that holds before convergence."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from imreg.arrays import Array
from imreg.graphs.attributes import dense_arcs, edge_weights
from imreg.graphs.graph import Candidates, Graph, Matching
from imreg.matchers.dense import assigned, rounded, solve_densely

MAX_NODE_PAIRS = 300
WINDOW = 14  # query keypoints in a window
ROUND, ROUNDS = 100, 12  # solver iterations in a round, after which the bound is checked, and the most rounds


@dataclass(frozen=True)
class Semidefinite:
    """Solve the relaxation and round it to a matching. For graphs of a few dozen nodes in all."""

    def match(self, query: Graph, target: Graph, candidates: Candidates | None = None) -> Iterator[Matching]:
        """Yield the matching, whose score is minus its structural cost; for keypoints, one for each window."""
        return solve_densely("sdp", self._solve, size_limit, (query, target), candidates, WINDOW)

    def _solve(self, query: Graph, target: Graph, costs: Array) -> Matching:
        allowed = np.isfinite(costs)
        if len(query) > len(target):
            swapped = self._solve(target, query, costs.T)
            return Matching(swapped.pairs[:, ::-1], swapped.score)
        allowed &= np.isin(np.arange(len(query)), assigned(np.ones(costs.shape), allowed)[:, 0])[:, None]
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
    ours = dense_arcs(query, weights and weights[0])[np.ix_(pairs[:, 0], pairs[:, 0])]
    theirs = dense_arcs(target, weights and weights[1])[np.ix_(pairs[:, 1], pairs[:, 1])]
    costs = (ours[..., 0] != theirs[..., 0]).astype(float)
    if weights is not None:
        spread = 2 * target.noise if target.noise and target.positions is None else weights[1].std(axis=0) + 1e-300
        misfit = np.minimum(np.abs(ours - theirs)[..., 1:] / spread, 10) ** 2
        costs += ours[..., 0] * theirs[..., 0] * (1 - np.exp(-misfit.mean(axis=2)))
    return (costs + costs.T) / 2


def relaxation(pairs: Array, objective: Array, nonnegative: bool) -> Iterator[tuple[float, Array]]:
    """Minimise <objective, X> with SCS. After each round of iterations, yield a safe lower bound and X.

    X stands for x x^T, where x says which of the `pairs` are matched, bordered by a row and column for the constant 1.
    Its trace is the number of query nodes plus one. So for any multipliers, the dual objective plus that trace times
    the slack matrix's most negative eigenvalue is a true bound, however far the solver is from converging.
    """
    import scs
    from scipy import sparse

    size, nodes = len(pairs) + 1, np.unique(pairs[:, 0], return_inverse=True)[1]
    rows, columns = np.triu_indices(size)  # in this order SCS reads a symmetric matrix
    clash = np.pad((pairs[:, None] == pairs).sum(axis=2) == 1, (1, 0))  # two pairs that share a node: X is 0 there
    free = np.flatnonzero(~clash[rows, columns])
    variable = np.full((size, size), -1)
    variable[rows[free], columns[free]] = np.arange(len(free))
    inner = np.arange(1, size)
    diagonal, unit = variable[inner, inner], sparse.eye_array(len(free), format="csr")
    by_node = sparse.csr_array((np.ones(len(pairs)), (nodes, diagonal)), shape=(nodes.max() + 1, len(free)))
    equalities = sparse.vstack([unit[[0]], by_node, unit[diagonal] - unit[variable[0, inner]]])
    targets = np.concatenate([np.ones(1 + by_node.shape[0]), np.zeros(len(pairs))])
    signs = -unit if nonnegative else unit[:0]
    packing = np.where(rows == columns, 1.0, np.sqrt(2))
    cone = sparse.csr_array((-packing[free], (free, np.arange(len(free)))), shape=(len(rows), len(free)))
    linear = sparse.vstack([equalities, signs]).tocsr()
    costs = (np.pad(objective, (1, 0))[rows, columns] * packing**2)[free]
    constraints = sparse.csc_matrix(sparse.vstack([linear, cone]))
    solver = scs.SCS(
        {"A": constraints, "b": np.pad(targets, (0, constraints.shape[0] - len(targets))), "c": costs},
        {"z": len(targets), "l": signs.shape[0], "s": [size]},
        max_iters=ROUND,
        eps_abs=1e-5,
        eps_rel=1e-5,
        verbose=False,
    )
    for _ in range(ROUNDS):
        solution = solver.solve(warm_start=True)
        if solution["info"]["status_val"] == scs.SIGINT:  # SCS catches Ctrl-C itself
            raise KeyboardInterrupt
        duals = np.nan_to_num(solution["y"])
        multipliers = duals[: linear.shape[0]].copy()
        multipliers[len(targets) :] = multipliers[len(targets) :].clip(0)
        slack = duals[linear.shape[0] :] / packing  # where X is fixed at 0 any slack is valid, so keep the solver's
        slack[free] = (costs + linear.T @ multipliers) / packing[free] ** 2
        lowest = np.linalg.eigvalsh(_symmetric(size, slack))[0]
        bound = -float(targets @ multipliers[: len(targets)]) + (nodes.max() + 2) * min(float(lowest), 0.0)
        lifted = np.zeros(len(rows))
        lifted[free] = np.nan_to_num(solution["x"])
        yield float(bound), _symmetric(size, lifted)[1:, 1:]
        if solution["info"]["status"] == "solved":
            return


def size_limit(query: Graph, target: Graph) -> str | None:
    return f"{MAX_NODE_PAIRS} pairs of nodes" if len(query) * len(target) > MAX_NODE_PAIRS else None


def _symmetric(size: int, upper: Array) -> Array:
    matrix = np.zeros((size, size))
    matrix[np.triu_indices(size)] = upper
    return matrix + np.triu(matrix, 1).T
