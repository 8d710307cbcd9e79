"""Symbol spotting on 20 SESYD floor plans, by imreg's own search with each of two matchers."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

import imreg
from imreg.matchers import Matcher, ProductGraph, Topology
from pipelines.common import datasets, in_processes, milliseconds, print_table, timed
from pipelines.data.boxes import hits, true_boxes

MATCHERS: dict[str, Matcher] = {
    "topology": Topology(),
    "product-graph": ProductGraph(),
}
Record = tuple[int, int, int, float, float]  # right, claimed and true places; the sum of the precisions; seconds


def records(path: Path, matcher: Matcher) -> list[Record]:
    """Of each symbol in one plan."""
    symbols, plan, boxes, found = sorted(path.parent.glob("symbols/*")), imreg.prepare(path), true_boxes(path), []
    imreg.match_all(symbols[0], plan, model="similarity")  # the first search traces the plan
    for symbol in symbols:
        results, seconds = timed(imreg.match_all, symbol, plan, model="similarity", matcher=matcher)
        right = np.array(list(hits(results, symbol, boxes[symbol.stem])), dtype=bool)
        precisions = (np.cumsum(right) / np.arange(1, len(right) + 1))[right].sum()
        found.append((int(right.sum()), len(right), len(boxes[symbol.stem]), precisions, seconds))
    return found


def rows() -> Iterator[list[object]]:
    plans = sorted((datasets() / "floorplans").glob("*.png"))
    for name, matcher in MATCHERS.items():
        values = np.concatenate(in_processes(records, [(plan, matcher) for plan in plans]))
        right, claimed, wanted, precisions, durations = values.T
        precision, recall = right.sum() / claimed.sum(), right.sum() / wanted.sum()
        figures = (
            precision,
            recall,
            2 * precision * recall / (precision + recall),
            np.mean(precisions[wanted > 0] / wanted[wanted > 0]),
        )
        yield [name, *(f"{figure:.3f}" for figure in figures), milliseconds(durations), milliseconds([durations.max()])]


if __name__ == "__main__":
    print_table(["matcher", "precision", "recall", "F", "mean average precision", "time a symbol", "slowest"], rows())
