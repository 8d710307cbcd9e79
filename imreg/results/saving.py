"""A result as a small JSON file: the keys of `--json`, with the model and both images' sizes and grids."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from imreg.arrays import Array
from imreg.files.atomic import check_outputs, write_json
from imreg.results.parts import alignment_of
from imreg.results.records import record

if TYPE_CHECKING:
    from imreg.results.registration import Registration

FORMAT, VERSION = "imreg result", 1
ROLES = "template", "scene"
Saved = dict[str, Any]


def save(result: Registration, path: Path) -> None:
    content = {"format": FORMAT, "version": VERSION} | record(result) | geometry_of(result)
    for role, extent in zip(ROLES, alignment_of(result).extents or (), strict=False):
        if grid := {name: value for name, value in asdict(extent.grid).items() if value}:
            content[f"{role}_grid"] = grid
    check_outputs([path], [Path(picture.name) for picture in result._pictures or () if Path(picture.name).is_file()])
    write_json(path, content, _listed)


def geometry_of(result: Registration) -> Saved:
    """The keys besides those of `record` that are needed to restore a result. A journal's lines hold them too."""
    alignment, content = alignment_of(result), dict[str, Any](model=result._model)
    if (bend := alignment.bend) is not None:
        steps = np.round(bend.controls / bend.spacing, 5).tolist()
        content["bend"] = {"origin": bend.origin.tolist(), "spacing": bend.spacing, "controls": steps}
    if alignment.extents is None:
        return content | {"template_corners": alignment.template_corners.tolist()}
    return content | {f"{role}_size": list(e.shape[::-1]) for role, e in zip(ROLES, alignment.extents, strict=True)}


def _listed(value: Array | bytes) -> Any:
    return value.decode(errors="replace") if isinstance(value, bytes) else value.tolist()
