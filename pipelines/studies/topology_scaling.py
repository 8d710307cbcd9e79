"""How the topology matcher's time grows with the target."""

from collections.abc import Iterator

import numpy as np

import imreg
from pipelines.common import milliseconds, print_table, timed
from pipelines.data.graphs import accuracy, spatial_graph, spatial_query


def rows() -> Iterator[list[object]]:
    rng = np.random.default_rng(0)
    imreg.match_graphs(*[spatial_graph(rng, 50)[0]] * 2)  # imports what the matcher needs
    for size in 1000, 10_000, 100_000:
        graph, points = spatial_graph(rng, size)
        queries = [spatial_query(rng, graph, points, noise=1) for _ in range(6)]
        target, converting = timed(imreg.prepare, graph)
        results, durations = zip(*(timed(imreg.match_graphs, query, target) for query, _ in queries), strict=True)
        right = np.mean([accuracy(result.mapping, truth) for result, (_, truth) in zip(results, queries, strict=True)])
        indexing = converting + max(durations[0] - np.median(durations[1:]), 0)  # the first query builds the index
        yield [f"{size:,}", milliseconds([indexing]), milliseconds(durations[1:]), f"{right:.1%}"]


if __name__ == "__main__":
    print_table(["target nodes", "conversion and index", "one query of about 300 nodes", "accuracy"], rows())
