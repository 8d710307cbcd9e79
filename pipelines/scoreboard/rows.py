"""What is kept of each case, and the files that hold it."""

import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from pathlib import Path

from imreg.files.atomic import write

FOLDER = Path(__file__).parent
STORED, PEERS = FOLDER / "rows.jsonl", FOLDER / "peers.jsonl"
RIGHT, MISSED, WRONG = "right", "missed", "wrong"


@dataclass(frozen=True)
class Row:
    """One method's result on one case.

    Attributes:
        case: the set's name, a slash, and the case's own.
        error: by the set's own measure; None if nothing was found, or nothing should be.
        attempt: what found it.
        margin: the deciding measure over its threshold, for the answer or else the nearest refusal. It passes from 1.
        seconds: of CPU time, on one thread.
        figures: whatever else the set's table needs.
    """

    case: str = ""
    outcome: str = MISSED
    error: float | None = None
    warnings: list[str] = field(default_factory=list)
    attempt: str | None = None
    margin: float | None = None
    seconds: float = 0.0
    figures: dict[str, float] = field(default_factory=dict)
    method: str = "imreg"

    @property
    def set(self) -> str:
        return self.case.partition("/")[0]

    @property
    def is_silently_wrong(self) -> bool:
        """That the images differ in places is no warning against the alignment."""
        return self.outcome == WRONG and all(text.startswith("the images differ in") for text in self.warnings)


def read_rows(path: Path) -> list[Row]:
    return [Row(**json.loads(line)) for line in path.read_text(encoding="utf-8").splitlines()] if path.exists() else []


def store(path: Path, rows: Iterable[Row]) -> None:
    """Add rows to a file, in place of any that it has for the same case and method."""
    latest = {(row.case, row.method): row for row in (*read_rows(path), *rows)}
    write(path, "".join(_line(latest[key]) for key in sorted(latest)))


def _line(row: Row) -> str:
    """Without what goes without saying, and with four digits, so that a diff shows only what matters."""
    usual = asdict(Row(outcome=""))
    text = json.dumps({name: value for name, value in asdict(row).items() if value != usual[name]})
    return json.dumps(json.loads(text, parse_float=lambda digits: float(f"{float(digits):.4g}"))) + "\n"
