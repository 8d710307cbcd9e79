"""The real sets under `sets/`."""

import json
from pathlib import Path
from typing import Any

from pipelines.common import datasets

Case = dict[str, Any]


def load_cases(name: str) -> list[Case]:
    return cases_in(datasets() / "sets" / name)


def cases_in(folder: Path) -> list[Case]:
    """A folder's `cases.json`, with `template` and `scene` as paths."""
    cases = json.loads((folder / "cases.json").read_text())
    return [case | {role: folder / case[role] for role in ("template", "scene")} for case in cases]
