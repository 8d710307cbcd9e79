"""The real sets under `sets/`."""

import json
from typing import Any

from pipelines._common import datasets

Case = dict[str, Any]


def load_cases(name: str) -> list[Case]:
    """A set's `cases.json`, with `template` and `scene` as paths."""
    folder = datasets() / "sets" / name
    cases = json.loads((folder / "cases.json").read_text())
    return [case | {role: folder / case[role] for role in ("template", "scene")} for case in cases]
