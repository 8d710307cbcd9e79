"""A result in words and labelled figures, for people."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

import numpy as np

from imreg.arrays import Array
from imreg.results.parts import alignment_of, clear_differences

if TYPE_CHECKING:
    from imreg.results.registration import Registration

Figures = list[tuple[str, str]]  # rows of a label and a text

WHOLE = 0.995  # an overlap from here on would print as 100 %, and is left out
DIGITS = 4  # after the leading one, for the corners of point sets, which may be in any unit


def figures(result: Registration) -> Figures:
    """The figures of a result that was found."""
    alignment = alignment_of(result)
    unit = " px" if result._pictures else ""
    rows = [
        ("corners", _corners(result)),
        ("angle", _angle(result)),
        ("scale", f"{result.scale:.4g}"),
        ("score", f"{result.score:.2f}"),
    ]
    if alignment.extents and 0 < result.overlap < WHOLE:
        rows.append(("overlap", f"{result.overlap:.0%} of the template"))
    if (map_shift := alignment.map_shift) is not None:
        rows.append(("map shift", _map_shift(*map_shift)))
    if boxes := clear_differences(result):
        rows.append(("differs", _differences(len(result.differences), boxes[0])))
    if result.alternatives:
        rows.append(("others", "\n".join(map(_alternative, result.alternatives))))
    return [
        *rows,
        ("matches", matches_of(result)),
        ("error", f"rmse {result.rmse:.2g}{unit}; corners within {result.uncertainty:.2g}{unit} (95 %)"),
        ("matrix", as_rows(result.matrix, "z.7g")),
    ]


def matches_of(result: Registration) -> str:
    """How many pairs the answer rests on, and what made them."""
    alignment = alignment_of(result)
    if alignment.support is None or not alignment.support.matcher:
        return f"{alignment.inliers}, by {result.attempt}"
    return f"{len(alignment.matches)}, by {result.attempt} and the {alignment.support.matcher} matcher"


def warnings_of(copies: list[Registration]) -> list[str]:
    """Each kind of warning once, as the first copy that has it words it. Only their numbers differ within a kind."""
    kinds: dict[str, list[tuple[int, str]]] = {}
    for number, copy in enumerate(copies, 1):
        for warning in copy.warnings:
            kinds.setdefault(re.sub(r"\d[\d.e+-]*", "", warning), []).append((number, warning))
    lines = []
    for (number, warning), *others in kinds.values():
        if len(others) + 1 == len(copies):
            lines.append(warning)
        elif others:
            lines.append(f"copy {number} and {len(others)} more: {warning}")
        else:
            lines.append(f"copy {number}: {warning}")
    return lines


def as_rows(matrix: Array, style: str) -> str:
    cells = [[format(value, style) for value in row] for row in matrix.tolist()]
    width = max(len(cell) for row in cells for cell in row)
    return "\n".join("  ".join(cell.rjust(width) for cell in row) for row in cells)


def _alternative(other: Registration) -> str:
    x, y = other.corners.mean(axis=0)
    return f"centred at x {x:z.0f}, y {y:z.0f}, angle {other.angle:z.0f}, score {other.score:.2f}"


def _corners(result: Registration) -> str:
    decimals = 1
    if not result._pictures:
        side = np.ptp(result.corners, axis=0).max()
        decimals = max(1, DIGITS - int(np.log10(side + 1e-12)))
    return "  ".join(f"({x:z.{decimals}f}, {y:z.{decimals}f})" for x, y in result.corners)


def _angle(result: Registration) -> str:
    text = f"{result.angle:z.2f} degrees"
    if result._pictures:  # the y of bare points may run up or down
        text += " clockwise"
    if result.mirrored:
        text += ", mirrored"
    return text


def _map_shift(shift: Array, unit: str) -> str:
    style = "+z.7f" if unit == "degrees" else "+z.2f"  # about a centimetre either way
    return f"x {shift[0]:{style}}, y {shift[1]:{style}} {unit}, to add to the template's coordinates"


def _differences(count: int, strongest: Array) -> str:
    x, y = strongest.mean(axis=0)
    places = "1 place" if count == 1 else f"{count} places"
    return f"in {places}; most at x {x:z.0f}, y {y:z.0f}"
