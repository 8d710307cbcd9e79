"""A result as JSON. What `--json` prints, a line of a journal and a saved file each add to the one before."""

from __future__ import annotations

from dataclasses import asdict
from typing import TYPE_CHECKING, Protocol

import numpy as np

from imreg.files.stored import Record
from imreg.results.parts import alignment_of

if TYPE_CHECKING:
    from imreg.results.registration import Registration

ROLES = "template", "scene"
GEOMETRY_KEYS = "matrix", "corners", "angle", "scale", "rmse", "uncertainty"  # attributes of a result; null on a miss
CONTROL_DECIMALS = 5  # of a bend's controls, in units of their spacing: far below a pixel, and the file stays small


class Answered(Protocol):
    """What a `Registration` and a `StereoPose` share."""

    @property
    def found(self) -> bool: ...
    @property
    def reason(self) -> str: ...
    @property
    def attempt(self) -> str | None: ...
    @property
    def warnings(self) -> tuple[str, ...]: ...


def verdict_record(answer: Answered) -> Record:
    """The keys with which every search's record begins."""
    return {
        "found": answer.found,
        "reason": answer.reason,
        "attempt": answer.attempt,
        "warnings": list(answer.warnings),
    }


def record(result: Registration) -> Record:
    """The object that `--json` prints."""
    content = verdict_record(result) | {
        "ambiguous": result.ambiguous,
        "inliers": 0,
        **dict.fromkeys(GEOMETRY_KEYS),
        "score": result.score,
        "mirrored": result.mirrored,
        "overlap": None,
        "alternatives": [record(other) for other in result.alternatives],
    }
    if result.name is not None:
        content["name"] = result.name
    if not result:
        return content
    alignment = alignment_of(result)
    content["inliers"] = alignment.inliers
    for key in GEOMETRY_KEYS:
        content[key] = np.asarray(getattr(result, key)).tolist()
    if alignment.extents is not None:
        content["overlap"] = result.overlap
    if (map_shift := alignment.map_shift) is not None:
        shift, unit = map_shift
        content |= {"map_shift": shift.tolist(), "map_unit": unit}
    return content


def restorable_record(result: Registration) -> Record:
    """`record`, with what is needed to restore the map: its model, any bend, and the images' sizes."""
    content = record(result)
    if not result:
        return content
    alignment = alignment_of(result)
    content["model"] = result._model
    content["alternatives"] = [restorable_record(other) for other in result.alternatives]
    if (bend := alignment.bend) is not None:
        controls = np.round(bend.controls / bend.spacing, CONTROL_DECIMALS).tolist()
        content["bend"] = {"origin": bend.origin.tolist(), "spacing": bend.spacing, "controls": controls}
    if alignment.extents is None:
        content["template_corners"] = alignment.template_corners.tolist()
    else:
        for role, extent in zip(ROLES, alignment.extents, strict=True):
            content[f"{role}_size"] = list(extent.shape[::-1])
    return content


def saved_record(result: Registration) -> Record:
    """`restorable_record`, with the images' grids: their resolution and georeference. A miss has none."""
    extents = alignment_of(result).extents
    content = restorable_record(result)
    if extents is not None:
        for role, extent in zip(ROLES, extents, strict=True):
            if grid := {name: value for name, value in asdict(extent.grid).items() if value}:
                content[f"{role}_grid"] = grid
    return content
