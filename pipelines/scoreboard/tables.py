"""The image tables of docs/benchmarks.md, from the stored rows. Nothing is run here."""

from collections.abc import Callable, Iterator, Sequence
from fnmatch import fnmatchcase
from functools import cache

import numpy as np

from pipelines.data.crops import SIDES
from pipelines.data.pairs import auc
from pipelines.data.scenes import DEGRADATIONS
from pipelines.peers.opencv import CORRELATION, PLAIN, RECIPE, XOR
from pipelines.scoreboard.made import BENDS
from pipelines.scoreboard.rows import PEERS, RIGHT, STORED, WRONG, Row, read_rows
from pipelines.scoreboard.unrelated import COUNTS

Table = Iterator[Sequence[object]]  # the header, then the rows


@cache
def _stored() -> list[Row]:
    return read_rows(STORED) + read_rows(PEERS)


def rows_of(pattern: str, method: str = "imreg") -> list[Row]:
    pattern = pattern if "/" in pattern else f"{pattern}/*"
    return [row for row in _stored() if row.method == method and fnmatchcase(row.case, pattern)]


def _count(rows: Sequence[Row], outcome: str) -> int:
    return sum(row.outcome == outcome for row in rows)


def _tally(rows: Sequence[Row]) -> str:
    return f"{_count(rows, RIGHT)}, {_count(rows, WRONG)}" if rows else ""


def _errors(rows: Sequence[Row]) -> list[float]:
    return [np.inf if row.error is None else row.error for row in rows]


def _total(rows: Sequence[Row], figure: str) -> int:
    return round(sum(row.figures.get(figure, 0) for row in rows))


def peoples_files() -> Table:
    yield "set", "cases", "imreg: right, wrong", "wrong with no warning", *PLAIN
    for name in "wild", "fresh", "reports", "tiles":
        ours, peers = rows_of(name), (_tally(rows_of(name, peer)) for peer in PLAIN)
        yield f"`{name}`", len(ours), _tally(ours), sum(row.is_silently_wrong for row in ours), *peers


def boards() -> Table:
    yield "method", "defects", "recall", "places marked", "precision"
    for method in "imreg", XOR:
        defects, found, marked, true = (
            _total(rows_of("wild", method), figure) for figure in ("defects", "found", "marked", "true")
        )
        yield method, defects, found / defects, marked, true / marked


def pairs() -> Table:
    yield "set", "cases", "imreg: right, wrong", *PLAIN, "AUC@3", "the recipe's"
    names = "oxford", "homogr", "evd", "steep", "multimodal", "multimodal-turned", "srif", "robotmaps", "stars"
    for name in (*names, "repeating", *(f"crops/{side}px-*" for side in SIDES)):
        ours, *peers = (rows_of(name, method) for method in ("imreg", *PLAIN))
        title = name.replace("/", ", ").removesuffix("-*").replace("px", " px")
        yield title, len(ours), _tally(ours), *map(_tally, peers), auc(_errors(ours)), auc(_errors(peers[0]))


def bends() -> Table:
    yield "pairs", "found", "error, px", "the worst", "its homography's", "DIS's", "SimpleITK's"
    made = {f"{kind}, {amount} px" if amount else "flat": f"bends/{kind}{amount}-*" for kind, amount in BENDS}
    for title, pattern in (made | {"`histology`": "histology", "`deform`": "deform"}).items():
        found = [row for row in rows_of(pattern) if row.error is not None]
        others = [row.figures["flat"] for row in found], *(_errors(rows_of(pattern, p)) for p in ("DIS", "SimpleITK"))
        errors = float(np.mean(_errors(found))), max(_errors(found)), *(float(np.mean(values)) for values in others)
        yield title, f"{len(found)} of {len(rows_of(pattern))}", *errors


def two_views() -> Table:
    yield "set", "cases", "imreg: right, wrong", "median error", "the recipe: right, wrong", "median error"
    for names in ["strecha"], ["wxbs"], ["euroc", "kitti_raw"]:
        both = [[row for name in names for row in rows_of(name, method)] for method in ("imreg", RECIPE)]
        cells = (cell for rows in both for cell in (_tally(rows), float(np.median(_errors(rows)))))
        yield " and ".join(names), len(both[0]), *cells


def unrelated() -> Table:
    yield "search", "source", "pairs", "imreg accepts", "its highest margin", "the recipe accepts"
    titles = {"unrelated": "default", "unrelated-deformable": "deformable", "unrelated-views": "two views"}
    groups = [(titles[name], source, f"{name}/{source}-*") for name in COUNTS for source in COUNTS[name][1]]
    for title, source, pattern in (*groups, ("default", "crops", "crops-absent")):
        if ours := rows_of(pattern):
            peer, margin = rows_of(pattern, RECIPE), max(row.margin or 0.0 for row in ours)
            accepted = f"{_count(peer, WRONG)} of {len(peer)}" if peer else ""
            yield title, source, len(ours), _count(ours, WRONG), margin or "", accepted


def known_warps() -> Table:
    yield "scene", "right", "AUC@3", "the recipe's", "median error, px", "within `uncertainty`", "`uncertainty` / error"
    for degradation in DEGRADATIONS:
        ours, peer = (rows_of(f"warps/{degradation.replace(' ', '')}-*", method) for method in ("imreg", RECIPE))
        errors, bounds = np.array([(row.error, row.figures["uncertainty"]) for row in ours if row.attempt]).T
        exactness = auc(_errors(ours)), auc(_errors(peer)), f"{np.median(errors):.3f}"
        honesty = f"{(errors <= bounds).sum()} of {len(errors)}", float(np.median(bounds) / np.median(errors))
        yield degradation, f"{_count(ours, RIGHT)} of {len(ours)}", *exactness, *honesty


def copies() -> Table:
    yield "scenes", "copies", "imreg: found, false", f"`{CORRELATION}`: found, false"
    for name in "copies", "icons", "icons-absent", "labels", "coins":
        ours, peer = rows_of(name), rows_of(name, CORRELATION)
        cells = (f"{_total(rows, 'hits')}, {_total(rows, 'false')}" for rows in (ours, peer))
        yield f"{name}: {len(ours)}", _total(ours, "copies"), *cells


def labels() -> Table:
    """The peer's best threshold is the highest that keeps every true label of that quality."""
    yield "quality", "look-alikes", "imreg accepts", f"`{CORRELATION}` accepts at 0.9", "at its best threshold"
    for quality in "clean", "JPEG85":
        ours = rows_of(f"labels-absent/*{quality}*")
        true, false = (
            np.array([row.figures["strength"] for row in rows_of(f"{name}/*{quality}*", CORRELATION)])
            for name in ("labels", "labels-absent")
        )
        yield quality, len(ours), _count(ours, WRONG), (false > 0.9).sum(), (false >= true.min()).sum()


def best_places() -> Table:
    yield "method", "pairs", "mean overlap"
    for method in "imreg", CORRELATION:
        rows = rows_of("bbs", method)
        yield method, len(rows), f"{1 - np.mean(_errors(rows)):.3f}"


TABLES: dict[str, Callable[[], Table]] = {
    table.__name__: table
    for table in (peoples_files, boards, pairs, bends, two_views, unrelated, known_warps, copies, labels, best_places)
}
