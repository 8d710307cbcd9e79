"""All 16 symbols in each of 20 SESYD floor plans: one `Index.match_all` beside a loop over `match_all`."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

import imreg
from pipelines.common import datasets, print_table, timed
from pipelines.data.boxes import hits, true_boxes

Found = dict[Path, list[imreg.Registration]]


def by_index(index: imreg.Index, symbols: list[Path], plan: Path) -> Found:
    results = index.match_all(plan)
    return {symbol: [result for result in results if result.name == str(symbol)] for symbol in symbols}


def by_loop(symbols: dict[Path, imreg.PreparedImage], plan: Path) -> Found:
    """The loop at its best: all images are prepared, so that the plan is read and traced only once."""
    scene = imreg.prepare(plan)
    return {path: imreg.match_all(symbol, scene) for path, symbol in symbols.items()}


def figures(method: Callable[[Path], Found], plans: list[Path]) -> list[str]:
    right, claimed, wanted, durations = 0, 0, 0, []
    for plan in plans:
        found, seconds = timed(method, plan)
        boxes = true_boxes(plan)
        right += sum(sum(hits(results, symbol, boxes[symbol.stem])) for symbol, results in found.items())
        claimed += sum(map(len, found.values()))
        wanted += sum(map(len, boxes.values()))
        durations.append(seconds)
    shares = right / claimed, right / wanted, 2 * right / (claimed + wanted)
    return [*(f"{share:.3f}" for share in shares), f"{np.median(durations):.2f} s"]


def rows() -> Iterator[list[str]]:
    plans = sorted((datasets() / "floorplans").glob("*.png"))
    symbols = sorted((datasets() / "floorplans/symbols").iterdir())
    yield ["`Index.match_all`", *figures(partial(by_index, imreg.Index(symbols), symbols), plans)]
    yield ["16 times `match_all`", *figures(partial(by_loop, {path: imreg.prepare(path) for path in symbols}), plans)]


if __name__ == "__main__":
    print_table(["search", "precision", "recall", "F", "time a plan"], rows())
