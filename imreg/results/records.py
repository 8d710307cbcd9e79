"""A result as plain data, for JSON and for people."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

import numpy as np

from imreg.arrays import Array
from imreg.results.parts import alignment_of, clear_differences

if TYPE_CHECKING:
    from imreg.results.registration import Registration


def record(result: Registration) -> dict[str, Any]:
    """The object that `--json` prints. The geometry is null on a miss."""
    geometry: dict[str, Any] = dict.fromkeys(("matrix", "corners", "angle", "scale", "rmse", "uncertainty"))
    if result:
        geometry = {
            "matrix": result.matrix.tolist(),
            "corners": result.corners.tolist(),
            "angle": result.angle,
            "scale": result.scale,
            "rmse": result.rmse,
            "uncertainty": result.uncertainty,
        }
    verdict = {"found": result.found, "reason": result.reason, "attempt": result.attempt, "ambiguous": result.ambiguous}
    likeness = {"score": result.score, "mirrored": result.mirrored, "warnings": list(result.warnings)}
    likeness["overlap"] = result.overlap if result and alignment_of(result).extents else None
    if result and (shift := alignment_of(result).map_shift):
        likeness |= {"map_shift": shift[0].tolist(), "map_unit": shift[1]}
    return verdict | {"inliers": alignment_of(result).inliers if result else 0} | geometry | likeness


def figures(result: Registration) -> list[tuple[str, str]]:
    """Labelled figures of a result that was found."""
    values, unit = record(result), " px" if result._pictures else ""
    places = 1 if result._pictures else max(1, 4 - int(np.log10(np.ptp(result.corners, axis=0).max() + 1e-12)))
    return [
        ("corners", "  ".join(f"({x:z.{places}f}, {y:z.{places}f})" for x, y in values["corners"])),
        (
            "angle",
            f"{values['angle']:z.2f} degrees" + " clockwise" * bool(result._pictures) + ", mirrored" * result.mirrored,
        ),
        ("scale", f"{values['scale']:.4g}"),
        ("score", f"{result.score:.2f}"),
        *([("overlap", f"{values['overlap']:.0%} of the template")] if (values["overlap"] or 1) < 0.995 else []),
        *_map_shift(values),
        *_differences(result),
        ("matches", f"{values['inliers']}, by {result.attempt}"),
        ("error", f"rmse {result.rmse:.2g}{unit}; corners within {result.uncertainty:.2g}{unit} (95 %)"),
        ("matrix", as_rows(result.matrix, "z.7g")),
    ]


def _map_shift(values: dict[str, Any]) -> list[tuple[str, str]]:
    if "map_shift" not in values:
        return []
    (x, y), unit = values["map_shift"], values["map_unit"]
    style = "+z.7f" if unit == "degrees" else "+z.2f"
    return [("map shift", f"x {x:{style}}, y {y:{style}} {unit}, to add to the template's coordinates")]


def _differences(result: Registration) -> list[tuple[str, str]]:
    if not (boxes := clear_differences(result)):
        return []
    (x, y), count = boxes[0].mean(axis=0), len(result.differences)
    return [("differs", f"in {count} place{'s' * (count > 1)}; most at x {x:z.0f}, y {y:z.0f}")]


def warnings_of(copies: list[Registration]) -> list[str]:
    """Each kind of warning once, as the first copy that has it words it."""
    kinds: dict[str, list[tuple[int, str]]] = {}
    for number, copy in enumerate(copies, 1):
        for warning in copy.warnings:
            kinds.setdefault(re.sub(r"\d[\d.e+-]*", "", warning), []).append((number, warning))
    return [
        f"copy {number}{f' and {len(others)} more' * bool(others)}: " * (len(copies) > 1) + warning
        for (number, warning), *others in kinds.values()
    ]


def as_rows(matrix: Array, style: str) -> str:
    cells = [[format(value, style) for value in row] for row in matrix.tolist()]
    width = max(len(cell) for row in cells for cell in row)
    return "\n".join("  ".join(cell.rjust(width) for cell in row) for row in cells)
