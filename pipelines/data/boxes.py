"""Truths that are upright boxes, as x0, y0, x1, y1."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from PIL import Image

import imreg
from pipelines.data.pairs import mapped
from pipelines.data.scenes import Array


def true_boxes(plan: Path) -> dict[str, list[Array]]:
    boxes = defaultdict(list)
    for symbol in ElementTree.parse(plan.with_suffix(".xml")).iter("gom.std.OSymbol"):
        boxes[symbol.attrib["label"]].append(np.array([float(symbol.attrib[key]) for key in ("x0", "y0", "x1", "y1")]))
    return boxes


def overlap(first: Array, second: Array) -> float:
    shared = (np.minimum(first[2:], second[2:]) - np.maximum(first[:2], second[:2])).clip(0).prod()
    return shared / ((first[2:] - first[:2]).prod() + (second[2:] - second[:2]).prod() - shared)


def hits(results: list[imreg.Registration], symbol: Path, boxes: list[Array]) -> Iterator[bool]:
    """Whether each result, in order, is the first to overlap some true box by half."""
    open_boxes, strokes = list(boxes), np.argwhere(~np.array(Image.open(symbol)))[:, ::-1].astype(float)
    for result in results:
        points = mapped(result.matrix, strokes)
        overlaps = [overlap(np.concatenate([points.min(axis=0), points.max(axis=0)]), box) for box in open_boxes]
        yield max(overlaps, default=0) >= 0.5 and open_boxes.pop(int(np.argmax(overlaps))) is not None
