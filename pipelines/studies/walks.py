"""The paper's form of the product graph with each of its three walks."""

from itertools import islice

import numpy as np

from imreg.matchers import ProductGraph
from pipelines.common import in_processes, print_table
from pipelines.studies import product_graph

WALKS = {"none": "PG-N", "random": "PG-R", "backtrackless": "PG-B"}
SETS, PAIRS = ("house", "cars", "motorbikes"), 12


def accuracy(name: str, walk: str) -> float:
    rng, is_house = np.random.default_rng(3), name == "house"
    cases = islice(product_graph.cmu(name, 30, rng), 0, None, 3) if is_house else product_graph.pascal(name, 0, rng)
    matcher = ProductGraph(walk, *(product_graph.LANDMARKS if is_house else product_graph.CONTOURS), form="paper")
    return product_graph.accuracies(islice(cases, PAIRS), product_graph.by(matcher))[0]


if __name__ == "__main__":
    values = np.reshape(in_processes(accuracy, [(name, walk) for name in SETS for walk in WALKS]), (len(SETS), -1))
    print_table(["set", *WALKS.values()], ([name, *row] for name, row in zip(SETS, values.tolist(), strict=True)))
