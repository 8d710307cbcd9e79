"""Each paper's formulas against a slow, literal version or another library."""

from itertools import permutations, product

import networkx as nx
import numpy as np
import ot
import pytest
from scipy import optimize, sparse

import imreg
from imreg.graphs.attributes import dense_arcs
from imreg.matchers import SlidingTransport
from imreg.matchers.fuzzy.steps import memberships
from imreg.matchers.product_graph.published import DISCOUNTS, walk_context
from imreg.matchers.product_graph.shortlisted import select
from imreg.matchers.semidefinite import disagreements
from imreg.matchers.transport.descent import frank_wolfe, greedy
from imreg.matchers.transport.problem import TransportProblem
from imreg.matchers.transport.published import sot
from imreg.native.fuzzy_compatibilities import compatibilities
from pipelines.data.graphs import weighted_graph
from pipelines.studies.absence import instance


def test_walks_are_their_series(rng):
    affinity, similarity = rng.random((7, 7)) * (1 - np.eye(7)), rng.random(7)
    steps, identity = affinity / affinity.sum(axis=0), np.eye(7)
    series = sum(np.linalg.matrix_power(DISCOUNTS["random"] * steps, k) for k in range(2000))
    assert walk_context(sparse.csr_array(affinity), similarity, "random") == pytest.approx(
        series @ similarity, rel=1e-4
    )

    returns = np.diag(np.diag(steps @ steps) - 1)
    walks = [identity, steps, steps @ steps - returns - identity]  # equation 13
    for _ in range(600):
        walks.append(walks[-1] @ steps - walks[-2] @ returns)
    series = sum(DISCOUNTS["backtrackless"] ** k * walk for k, walk in enumerate(walks))
    context = walk_context(sparse.csr_array(affinity), similarity, "backtrackless")
    assert context == pytest.approx(series @ similarity, rel=1e-4)


def test_the_linear_program_finds_the_best_matching_of_a_path(rng):
    pairs = np.array(list(product(range(3), range(4))))
    adjacent = np.abs(pairs[:, None] - pairs).min(axis=2) * (np.abs(pairs[:, None, 0] - pairs[:, 0]) == 1) > 0
    affinity, scores = adjacent * rng.random((12, 12)) * 0.2, rng.random(12)

    def value(images):
        chosen = np.arange(3) * 4 + images
        return scores[chosen].sum() + affinity[np.ix_(chosen, chosen)].sum()

    selection = select(pairs, scores, sparse.csr_array(affinity))
    assert selection.reshape(3, 4) == pytest.approx(np.eye(4)[list(max(permutations(range(4), 3), key=value))])


def transport_problem(rng, rows, columns, directed):
    ours, theirs = (nx.to_numpy_array(weighted_graph(rng, size, 0.5, directed)) for size in (rows, columns))
    return TransportProblem([ours], [sparse.csr_array(theirs)], rng.random((rows, columns)), 0.3), ours, theirs


@pytest.mark.parametrize("directed", [False, True])
def test_the_transport_objective_is_equation_12(rng, directed):
    problem, ours, theirs = transport_problem(rng, 3, 5, directed)
    plan = rng.dirichlet(np.ones(5), 3)
    mass = plan / 5
    structure = np.einsum("ikjl,ij,kl", (ours[:, :, None, None] - theirs) ** 2, mass, mass)
    assert problem.objective(plan) == pytest.approx(
        0.7 * 5 / 3 * (mass * problem.costs).sum() + 0.3 * 25 / 9 * structure
    )


def test_frank_wolfe_is_pots(rng):
    problem, ours, theirs = transport_problem(rng, 6, 6, directed=False)
    plan, log = ot.gromov.fused_gromov_wasserstein(problem.costs, ours, theirs, alpha=0.3, log=True)
    assert problem.objective(6 * plan) == pytest.approx(log["fgw_dist"])
    assert problem.objective(frank_wolfe(problem, np.full((6, 6), 1 / 6))) == pytest.approx(log["fgw_dist"], rel=1e-3)
    assert sot(problem)[1] == pytest.approx(log["fgw_dist"], rel=1e-3)


@pytest.mark.parametrize("directed", [False, True])
def test_the_dummy_node_gives_the_same_descent_as_leaving_mass_out(rng, directed):
    problem = transport_problem(rng, 4, 9, directed)[0]
    assert sot(problem)[1] == pytest.approx(problem.objective(frank_wolfe(problem, np.full((4, 9), 1 / 9))), rel=1e-3)


def test_the_greedy_start_takes_the_cheapest_step_each_time(rng):
    problem, ours, theirs = transport_problem(rng, 5, 12, directed=False)
    images = greedy(problem, list(range(5)), 7)
    assert images[0] == 7
    for node in range(1, 5):
        added = problem.linear[node] + 2 * 0.3 / 25 * ((ours[:node, node, None] - theirs[images[:node]]) ** 2).sum(
            axis=0
        )
        added[images[:node]] = np.inf
        assert images[node] == added.argmin()


def test_sliding_transport_matches_sets_and_obeys_its_threshold(rng):
    target = nx.random_regular_graph(3, 2000, seed=1)
    nx.set_node_attributes(target, {node: set(rng.integers(500, size=6).tolist()) for node in target}, "features")
    query = nx.ego_graph(target, 7, 2)
    for _, data in query.nodes(data=True):
        data["features"] = {*list(data["features"])[:3], 999}
    assert imreg.match_graphs(query, target, matcher="sliding-transport").mapping == {node: node for node in query}
    assert not imreg.match_graphs(query, target, matcher=SlidingTransport(threshold=0.1))


@pytest.mark.parametrize("seed", range(5))
def test_fuzzy_memberships_are_the_constrained_minimum(seed):
    cost, eta = np.exp(-3.5 * np.pad(np.random.default_rng(seed).random((3, 4)), (0, 1))), np.exp(-3.5)

    def objective(shares):
        return (shares**2 * cost.ravel() + eta * shares * (1 - shares))[:-1].sum()

    def sums(shares):
        return np.concatenate([shares.reshape(4, 5)[:-1].sum(axis=1), shares.reshape(4, 5)[:, :-1].sum(axis=0)]) - 1

    constraint = {"type": "eq", "fun": sums}
    best = optimize.minimize(objective, np.full(20, 0.2), bounds=[(0, 1)] * 20, constraints=constraint, tol=1e-13)
    assert memberships(cost, eta).ravel()[:-1] == pytest.approx(best.x[:-1], abs=1e-4)


@pytest.mark.parametrize(("root", "power"), [(1, 2), (0.25, 1)])
def test_fuzzy_compatibilities_are_equation_24(rng, root, power):
    graphs = [imreg.prepare(weighted_graph(rng, size, 0.8)) for size in (4, 6)]
    ours, theirs = (dense_arcs(graph, graph.weights[:, None]) for graph in graphs)
    agreement, shares = rng.random((4, 6)), rng.random((4, 6)) * (rng.random((4, 6)) > 0.2)
    result = compatibilities(ours, theirs, agreement, shares, power, is_rooted=root < 1)
    for node, image in product(range(4), range(6)):
        edges = np.minimum(agreement, (1 - np.abs(ours[node, :, 1:] - theirs[image, :, 1]) ** root) ** power)
        scores, total = np.sqrt(shares) * edges * np.outer(ours[node, :, 0], theirs[image, :, 0]), 0
        while scores.any():
            row, column = np.unravel_index(scores.argmax(), scores.shape)
            total += scores[row, column]
            scores[row], scores[:, column] = 0, 0
        assert result[node, image] == pytest.approx(agreement[node, image] ** 0.5 * total / ours[node, :, 0].sum())


@pytest.mark.parametrize("seed", range(8))
def test_the_bound_never_exceeds_the_brute_force_minimum(seed):
    graphs = [
        imreg.prepare(nx.gnp_random_graph(size, p, seed=seed, directed=seed > 5)) for size, p in ((4, 0.7), (6, 0.3))
    ]
    ours, theirs = (dense_arcs(graph)[..., 0] for graph in graphs)
    least = min((ours != theirs[np.ix_(images, images)]).sum() for images in permutations(range(6), 4))
    for nonnegative in False, True:
        assert imreg.prove_absent(*graphs, prune=False, nonnegative=nonnegative).lower_bound <= least + 1e-9
    assert disagreements(*graphs, np.column_stack([range(4)] * 2), False).sum() == (ours != theirs[:4, :4]).sum()


def test_absences_are_proved_and_presences_never(rng):
    outcomes = [
        (imreg.prove_absent(q, t).proved, present) for q, t, present in (instance(rng, i % 4 == 0) for i in range(16))
    ]
    assert not any(proved for proved, present in outcomes if present)
    assert np.mean([proved for proved, present in outcomes if not present]) >= 0.9


def test_pruning_alone_can_settle_it():
    assert imreg.prove_absent(nx.star_graph(4), nx.cycle_graph(9)) == imreg.Certificate(True, float("inf"))
    assert imreg.prove_absent(nx.path_graph(3), nx.complete_graph(5)).proved  # a subgraph, but not an induced one
