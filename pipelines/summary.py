"""The table that opens docs/benchmarks.md. It measures nothing: its cells are taken from the other tables."""

import re
from collections.abc import Iterator
from pathlib import Path

from pipelines.common import print_table

ROOT = Path(__file__).resolve().parents[1]
PAGE = ROOT / "docs" / "benchmarks.md"
HEADER = "job", "measure", "imreg", "the best peer", "which is"


def pages() -> dict[str, Path]:
    """Each table's page, by the name in the marker above it."""
    every_page = [PAGE, *sorted(PAGE.with_suffix("").glob("*.md"))]
    return {name: page for page in every_page for name in re.findall(r"<!-- (\w+) -->", page.read_text("utf-8"))}


def cells(table: str, start: str) -> list[str]:
    """The first row of a table that starts with these words."""
    lines = pages()[table].read_text("utf-8").partition(f"<!-- {table} -->\n")[2].partition("\n\n")[0].splitlines()
    return next(line for line in lines if line.startswith(f"| {start}"))[2:-2].split(" | ")


def solved(job: str, table: str, start: str, peers: dict[int, str]) -> list[str]:
    """From cells that read "right, wrong", beside the peer with the most right. `peers` names their columns."""
    row = cells(table, start)
    best = max(peers, key=lambda column: int(row[column].partition(",")[0]))
    return [job, f"right, wrong of {row[1]}", row[2], row[best], peers[best]]


def speed(job: str, start: str, peer: str) -> list[str]:
    return [job, "time", *cells("everyday", start)[3:5], peer]


def rows() -> Iterator[list[str]]:
    plain = "the recipe", "`cv2.matchTemplate`", "phase correlation"
    yield solved(
        "[people's own files](benchmarks/images.md#peoples-own-files)",
        "peoples_files",
        "`wild`",
        dict(enumerate(plain, 4)),
    )
    for job, start in (
        ("[photographs](benchmarks/images.md#pairs)", "oxford"),
        ("steep views", "evd"),
        ("other sensors", "multimodal |"),
        ("other sensors, turned and scaled", "srif"),
        ("crops of 48 px", "crops, 48"),
    ):
        yield solved(job, "pairs", start, dict(enumerate(plain, 3)))
    yield solved("[two views](benchmarks/images.md#two-views)", "two_views", "strecha", {4: "the recipe with PoseLib"})
    ours, theirs = (cells("boards", name) for name in ("imreg", "XOR"))
    yield ["defects on boards", "recall, precision", f"{ours[2]}, {ours[4]}", f"{theirs[2]}, {theirs[4]}", theirs[0]]
    row = cells("bends", "`histology`")
    yield [
        "[bent tissue](benchmarks/images.md#what-bends)",
        "error, px",
        row[2],
        row[5],
        "DIS flow from imreg's homography",
    ]
    row = cells("own_keypoints", "oxford: solved | ORB")
    best = max(map(int, re.findall(r"\d+", row[4] + " " + row[5])))
    yield [
        "[ORB's keypoints](benchmarks/images.md#given-keypoints)",
        f"right of {row[2]}",
        row[3],
        str(best),
        "the ratio test or GMS",
    ]
    yield solved("[which painting](benchmarks/templates.md)", "covers", "museum paintings", {3: "FLANN's votes"})
    yield ["[an easy pair](benchmarks/speed.md)", "time", *cells("speed", "`imreg.match`")[1:3], plain[0]]
    yield speed("[an icon in a screenshot](benchmarks/speed.md#everyday-jobs)", "a 96", plain[1])
    yield speed("36 LEDs", "36 LEDs |", f"{plain[1]}, upright only")
    yield speed('"not found"', '"not found"', plain[0])
    row = cells("stacks", "cells, drift 30")
    yield ["[a time-lapse](benchmarks/sequences.md#time-lapses)", "error, px", row[1], row[3].split()[0], "pystackreg"]
    ours, theirs = (cells("bursts", name) for name in ("imreg, clipped", "astroalign"))
    yield [
        "[a burst of 16](benchmarks/sequences.md#bursts)",
        "noise falls by",
        ours[1],
        theirs[1],
        "astroalign and astropy",
    ]
    yield [
        "[a shaky pan](benchmarks/sequences.md#moving-cameras)",
        "shake left, px",
        *cells("steadying", "a made pan")[2:4],
        "vidstab",
    ]
    row = cells("mosaics", "speckle")
    yield [
        "[a grid of tiles](benchmarks/mosaics.md)",
        "worst seam, time",
        f"{row[4]} px, {row[5].split(', ')[1]}",
        row[8].removeprefix("worst "),
        "m2stitch, told the grid",
    ]
    row = cells("mosaics", "library")
    yield ["a full circle", "placed, time", row[5], row[7], "stitching"]
    yield [
        "[KITTI's rig](benchmarks/stereo.md#kitti)",
        "direction error: mean / median degrees",
        *cells("kitti", "rig direction")[1:3],
        "USAC",
    ]
    yield [
        "[odometry](benchmarks/stereo.md#odometry)",
        "drift, degrees in 100 m",
        *cells("odometry", "drift, degrees")[1:3],
        "USAC",
    ]
    row = cells("product_graph", "cars, 10")
    yield ["[graphs with outliers](benchmarks/graphs.md#product-graph)", "accuracy", row[3], row[5], "RRWM"]


if __name__ == "__main__":
    print_table(HEADER, rows())
