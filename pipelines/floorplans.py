"""Symbol spotting on 20 SESYD floor plans, with the default matcher and the product graph's three walks."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from PIL import Image

import imreg
from imreg.matchers import Matcher, ProductGraph, Topology
from pipelines._common import datasets, in_processes, milliseconds, print_table, timed
from pipelines._pairs import mapped
from pipelines._scenes import Array

MATCHERS: dict[str, Matcher] = {
    "topology": Topology(),
    "product-graph": ProductGraph(),
    "product-graph, the paper's form": ProductGraph(form="paper"),
}
Record = tuple[int, int, int, float, float]  # right, claimed and true places; the sum of the precisions; seconds


def true_boxes(plan: Path) -> dict[str, list[Array]]:
    boxes = defaultdict(list)
    for symbol in ElementTree.parse(plan.with_suffix(".xml")).iter("gom.std.OSymbol"):
        boxes[symbol.attrib["label"]].append(np.array([float(symbol.attrib[key]) for key in ("x0", "y0", "x1", "y1")]))
    return boxes


def overlap(first: Array, second: Array) -> float:
    shared = (np.minimum(first[2:], second[2:]) - np.maximum(first[:2], second[:2])).clip(0).prod()
    return shared / ((first[2:] - first[:2]).prod() + (second[2:] - second[:2]).prod() - shared)


def hits(results: list[imreg.Registration], strokes: Array, boxes: list[Array]) -> Iterator[bool]:
    """Whether each result, in order, is the first to overlap some true box by half."""
    open_boxes = list(boxes)
    for result in results:
        points = mapped(result.matrix, strokes)
        overlaps = [overlap(np.concatenate([points.min(axis=0), points.max(axis=0)]), box) for box in open_boxes]
        yield max(overlaps, default=0) >= 0.5 and open_boxes.pop(int(np.argmax(overlaps))) is not None


def records(path: Path, matcher: Matcher) -> list[Record]:
    """Of each symbol in one plan."""
    symbols, plan, boxes, found = sorted(path.parent.glob("symbols/*")), imreg.prepare(path), true_boxes(path), []
    imreg.match_all(symbols[0], plan, model="similarity")  # the first search traces the plan
    for symbol in symbols:
        results, seconds = timed(imreg.match_all, symbol, plan, model="similarity", matcher=matcher)
        strokes = np.argwhere(~np.array(Image.open(symbol)))[:, ::-1]
        right = np.array(list(hits(results, strokes, boxes[symbol.stem])), dtype=bool)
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
