"""A result as plain data, for JSON and for people."""

from typing import Any

import numpy as np

from imreg._arrays import determinants, jacobians
from imreg.registration._result import Registration


def record(result: Registration) -> dict[str, Any]:
    """The object that `--json` prints. The geometry is null on a miss."""
    geometry: dict[str, Any] = dict.fromkeys(("matrix", "corners", "angle", "scale", "rmse", "uncertainty"))
    if result:
        (a, b), (c, d) = linear = jacobians(result.matrix, result.template_points.mean(axis=0)[None])[0]
        geometry = {
            "matrix": result.matrix.tolist(),
            "corners": result.corners.tolist(),
            "angle": float(np.degrees(np.arctan2(c - b, a + d))),
            "scale": float(np.sqrt(abs(determinants(linear)))),
            "rmse": result.rmse,
            "uncertainty": result.uncertainty,
        }
    verdict = {"found": result.found, "reason": result.reason, "attempt": result.attempt, "ambiguous": result.ambiguous}
    return verdict | {"inliers": len(result.scene_points)} | geometry


def figures(result: Registration) -> list[tuple[str, str]]:
    """Labelled figures of a result that was found."""
    values, unit = record(result), " px" if result._pictures else ""
    places = 1 if result._pictures else max(1, 4 - int(np.log10(np.ptp(result.corners, axis=0).max() + 1e-12)))
    return [
        ("corners", "  ".join(f"({x:z.{places}f}, {y:z.{places}f})" for x, y in values["corners"])),
        ("angle", f"{values['angle']:z.2f} degrees" + " clockwise" * bool(result._pictures)),
        ("scale", f"{values['scale']:.4g}"),
        ("matches", f"{values['inliers']}, by {result.attempt}"),
        ("error", f"rmse {result.rmse:.2g}{unit}; corners within {result.uncertainty:.2g}{unit} (95 %)"),
    ]
