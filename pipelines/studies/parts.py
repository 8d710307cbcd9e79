"""What each part of our forms earns, by switching it off; and what holds back two of the papers' forms."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any
from unittest.mock import patch

import numpy as np

import imreg
from imreg.matchers import Fuzzy, Matcher, ProductGraph, SlidingTransport, Topology, Transport
from imreg.matchers.fuzzy import published as published_fuzzy
from imreg.matchers.fuzzy import restarted
from imreg.matchers.product_graph import shortlisted
from imreg.matchers.topology import units as units_module
from imreg.matchers.topology import weighted
from imreg.matchers.transport import descent
from imreg.native.fuzzy_compatibilities import compatibilities
from pipelines.common import print_table, timed
from pipelines.data.graphs import accuracy, random_case, weighted_graph
from pipelines.studies import fuzzy, product_graph, transport
from pipelines.studies.topology_graphs import spatial_cases

Measure = Callable[[Matcher], float]
Change = tuple[Any, str, Any]  # a module, one of its names, and what stands in for that


def row(name: str, cases: str, measure: Measure, whole: Matcher, without: Matcher | list[Change]) -> list[object]:
    """`without` is another matcher, or changes to this one."""
    before, seconds = _BASELINES.get((measure, whole)) or _BASELINES.setdefault((measure, whole), timed(measure, whole))
    with ExitStack() as stack:
        for change in without if isinstance(without, list) else []:
            stack.enter_context(patch.object(*change))
        after, later = timed(measure, whole if isinstance(without, list) else without)
    return [name, cases, f"{before:.3f}", f"{after:.3f}", later / seconds]


_BASELINES: dict[tuple[Measure, Matcher], tuple[float, float]] = {}


def mean_accuracy(cases: list[Any]) -> Measure:
    prepared = [(imreg.prepare(query), imreg.prepare(target), truth) for query, target, truth, *_ in cases]
    return lambda m: float(
        np.mean([accuracy(imreg.match_graphs(q, t, matcher=m).mapping, truth) for q, t, truth in prepared])
    )


def topology_rows(rng: np.random.Generator) -> Iterator[list[object]]:
    noisy, spatial = (
        mean_accuracy([random_case(rng, 0.1) for _ in range(100)]),
        mean_accuracy(list(spatial_cases(30, 6))),
    )
    strangers = [(random_case(rng, 0.01)[0], weighted_graph(rng, 100, 0.1)) for _ in range(8)]

    def refused(matcher: Matcher) -> float:
        return float(np.mean([len(imreg.match_graphs(*pair, matcher=matcher).mapping) < 10 for pair in strangers]))

    mean_accuracy([random_case(rng, 0.1)])(Topology())  # imports what the matcher needs
    all_pass: list[Change] = [(weighted, "is_feasible", lambda residuals, *_: np.ones(len(residuals), bool))]
    shingles: list[Change] = [
        (
            weighted,
            "units",
            lambda index, members, priorities, order, closed: units_module.units(
                index, members, priorities, order, False
            ),
        )
    ]
    yield row("topology: the feasible set", "random graphs, noise 0.1", noisy, Topology(0.1), all_pass)
    yield row("", "unrelated graphs: the share refused", refused, Topology(0.01), all_pass)
    yield row("topology: simplexes, against a shingle", "random graphs, noise 0.1", noisy, Topology(), shingles)
    yield row("", "10,000 points, noise 30", spatial, Topology(), shingles)
    yield row("topology: potentials", "random graphs, noise 0.1", noisy, Topology(), Topology(potential="none"))


def product_graph_rows(rng: np.random.Generator) -> Iterator[list[object]]:
    def measure(cases: list[product_graph.Case]) -> Measure:
        return lambda matcher: product_graph.accuracies(cases, product_graph.by(matcher))[0]

    kernels, cars = product_graph.CONTOURS, measure(list(product_graph.pascal("cars", 10, rng)))
    whole, name = ProductGraph("backtrackless", *kernels), "cars, 10 outliers"
    no_program: list[Change] = [(shortlisted, "select", lambda pairs, *_: np.zeros(len(pairs)))]
    yield row("product graph: the walk", name, cars, whole, ProductGraph("none", *kernels))
    yield row("product graph: not backtracking", name, cars, whole, ProductGraph("random", *kernels))
    yield row("product graph: the linear program", name, cars, whole, no_program)
    house = measure(list(product_graph.cmu("house", 25, rng)))
    yield row("", "house, 25 nodes", house, ProductGraph("backtrackless", *product_graph.LANDMARKS), no_program)


def transport_rows() -> Iterator[list[object]]:
    cases = list(transport.breadth_first(transport.tu_graphs("BZR"), 1, transport.gaussian(0.5)))

    def success(matcher: Matcher) -> float:
        return transport.success(cases, matcher)[0]

    still: list[Change] = [(descent, "frank_wolfe", lambda _, plan: plan)]
    blind: list[Change] = [(descent, "greedy", lambda _, order, anchor: np.arange(len(order)))]
    yield row("transport: Frank-Wolfe", "BZR, noisy", success, Transport(), still)
    yield row("transport: the greedy start", "BZR, noisy", success, Transport(), blind)
    yield row("sliding-transport: the windows", "BZR, noisy", success, SlidingTransport(), Transport())


def fuzzy_rows(rng: np.random.Generator) -> Iterator[list[object]]:
    def perfect(size: int, noise: float) -> Measure:
        cases = list(fuzzy.cases(rng, size, 0, noise, 15))
        return lambda m: float(
            np.mean(
                [
                    fuzzy.is_perfect(imreg.match_graphs(q, t, matcher=m).mapping, q, t, truth, noise)
                    for q, t, truth in cases
                ]
            )
        )

    noisy, name = perfect(40, 0.1), "Table VIII"
    perfect(6, 0)(Fuzzy())  # imports what the matcher needs
    yield row(
        "fuzzy: further relaxations",
        name,
        noisy,
        Fuzzy(),
        [(restarted, "SHARPNESS", (4,)), (restarted, "RESTARTS", 0)],
    )
    yield row(
        "fuzzy: the crisp rounds",
        name,
        noisy,
        Fuzzy(),
        [(restarted._Relaxation, "crisp", lambda _, pairs, allowed: pairs)],
    )
    outside: list[Change] = [
        (
            published_fuzzy,
            "compatibilities",
            lambda ours, theirs, agreement, shares, *_, **__: compatibilities(ours, theirs, agreement, shares, 0.25),
        )
    ]
    yield row(
        "its paper's form: the root on the difference, against on one minus it",
        "Table I",
        perfect(20, 0),
        Fuzzy(form="paper"),
        outside,
    )


def rows() -> Iterator[list[object]]:
    rng = np.random.default_rng(2)  # the forms were tuned on seeds 0 and 1
    for part in topology_rows(rng), product_graph_rows(rng), transport_rows(), fuzzy_rows(np.random.default_rng(2)):
        yield from part


if __name__ == "__main__":
    print_table(["part", "on", "with it", "without", "time without / with"], rows())
