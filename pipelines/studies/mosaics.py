"""The real mosaics, from shuffled images, beside other stitchers at the best of several settings."""

import json
import subprocess
from collections.abc import Iterator
from typing import Any

import numpy as np

import imreg
from pipelines.common import datasets, peer_script, peers_python, print_table, timed

SEED = 1  # of the shuffle
FLOORS = {
    "speckle": 0.85,
    "dendrite": 0.29,
    "zircon": 0.6,
    "section": 0.52,
    "parrington": 0.85,
    "library": 2.12,
    "drone": 0.35,
}
PEERS = "cv2.Stitcher", "stitching", "m2stitch"
PEER_SECONDS = 240  # for all settings of one on one case; some never end
Case = dict[str, Any]


def cases(seed: int = SEED) -> Iterator[Case]:
    """With `paths`, `ties`, `strays` and any `rough` positions in a shuffled order. Only the cells get theirs."""
    folder = datasets() / "sets/mosaics"
    for case in json.loads((folder / "cases.json").read_text()):
        order = np.random.default_rng(seed).permutation(len(case["images"]))
        place = np.argsort(order).tolist()
        yield case | {
            "paths": [str(folder / case["images"][index]) for index in order],
            "ties": [(place[first], place[second], rows) for first, second, rows in case["ties"]],
            "strays": [place[index] for index in case["strays"]],
            "rough": np.array(case["positions"])[order].tolist() if case["name"].startswith("cells") else None,
        }


def seam_errors(case: Case, mosaic: imreg.Mosaic) -> list[float]:
    misses = (mosaic.map_points(np.array(rows)[:, :2], a, b) - np.array(rows)[:, 2:] for a, b, rows in case["ties"])
    return [float(np.median(np.linalg.norm(miss, axis=1))) for miss in misses]


def _stitched(case: Case) -> imreg.Mosaic:
    mosaic = imreg.stitch(case["paths"], case["rough"])
    mosaic.render()
    return mosaic


def _cells(mosaic: imreg.Mosaic) -> list[list[int]]:
    """Each tile's column and row, which m2stitch must be told. A gap of 100 px in x starts the next column."""
    xs, ys = np.transpose([mosaic.map_points([0, 0], image) for image in range(len(mosaic.placed))])
    columns = np.searchsorted(np.sort(xs)[1:][np.diff(np.sort(xs)) > 100], xs, "right")
    return [[int(column), int(np.sum(ys[columns == column] < y))] for column, y in np.column_stack([columns, ys])]


def _peer(peer: str, case: Case) -> tuple[str, float]:
    """Its cell in the table, and its seconds at the setting that places most; m2stitch's with the least error."""
    given = json.dumps(case)
    command = peers_python(), peer_script("stitchers"), peer
    try:
        printed = subprocess.run(
            command, input=given.encode(), capture_output=True, timeout=PEER_SECONDS, check=False
        ).stdout
    except subprocess.TimeoutExpired as error:
        printed = error.stdout or b""
    runs = [json.loads(line) for line in printed.splitlines() if line.startswith(b"[")]
    if not runs:
        return "fails" * (peer != "m2stitch" or case["kind"] == "tiles"), np.nan
    if peer == "m2stitch":
        shifts = [
            (a, b, np.median(np.array(rows)[:, :2] - np.array(rows)[:, 2:], axis=0)) for a, b, rows in case["ties"]
        ]
        worst, seconds = min(
            (max(np.linalg.norm(np.subtract(at[b], at[a]) - shift) for a, b, shift in shifts), s) for at, s in runs
        )
        return f"worst {worst:.1f} px, {seconds:.1f} s", seconds
    placed, seconds = max(runs, key=lambda run: (min(run[0], len(case["paths"]) - len(case["strays"])), -run[1]))
    return f"{placed}, {seconds:.1f} s", seconds


def rows() -> Iterator[list[object]]:
    _stitched(next(cases()))  # which loads the modules
    for case in cases():
        mosaic, seconds = timed(_stitched, case, repeats=3)
        is_right = np.flatnonzero(~mosaic.placed).tolist() == case["strays"]
        errors = seam_errors(case, mosaic) if is_right else [np.inf]
        ours = f"{mosaic.placed.sum()} of {len(case['paths'])}, {seconds:.1f} s"
        case["cells"] = _cells(mosaic) if case["kind"] == "tiles" else None
        figures = FLOORS.get(case["name"], 0.0), float(np.median(errors)), max(errors)
        yield [case["name"], mosaic.model, *figures, ours, *(_peer(peer, case)[0] for peer in PEERS)]


if __name__ == "__main__":
    print_table(["case", "model", "floor, px", "median seam", "worst", "imreg: placed", *PEERS], rows())
