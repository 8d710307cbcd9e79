"""Choosing cases, and running them on every core."""

import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import cache, partial
from itertools import chain
from logging import LogRecord
from pathlib import Path

from imreg.trace import ACCEPTED, traced
from pipelines.common import in_processes
from pipelines.data.sets import cases_in
from pipelines.scoreboard.jobs import Job
from pipelines.scoreboard.made import made_cases
from pipelines.scoreboard.real import peoples_file, real_cases
from pipelines.scoreboard.rows import FOLDER, MISSED, Row
from pipelines.scoreboard.unrelated import unrelated_cases

FROZEN = FOLDER / "cases.txt"


@cache
def catalogue(folder: Path | None = None) -> dict[str, Callable[[], Job]]:
    """Every case, by its name; or those of a folder of one's own, in the form of `sets/reports`."""
    if folder is not None:
        return {f"{folder.name}/{case['name']}": partial(peoples_file, case) for case in cases_in(folder)}
    return dict(chain(real_cases(), made_cases(), unrelated_cases()))


def frozen() -> list[str]:
    """The names in `cases.txt`."""
    lines = (line.partition("#")[0].strip() for line in FROZEN.read_text(encoding="utf-8").splitlines())
    return matching(list(catalogue()), [line for line in lines if line])


def matching(names: Sequence[str], patterns: Sequence[str]) -> list[str]:
    """A pattern is a set's name or a case's whole name, perhaps with wildcards. Each must match something."""
    chosen: set[str] = set()
    for pattern in patterns:
        if not (found := {name for name in names if fnmatchcase(name, pattern if "/" in pattern else f"{pattern}/*")}):
            sets = ", ".join(dict.fromkeys(name.partition("/")[0] for name in names))
            raise SystemExit(f"no case is named {pattern}; the sets are {sets}")
        chosen |= found
    return [name for name in names if name in chosen]


def our_rows(names: Sequence[str], known: Sequence[Row], folder: Path | None = None) -> list[Row]:
    """The cases that took longest go first, so that no core is left waiting for the last one."""
    seconds = {row.case: row.seconds for row in known}
    order = sorted(names, key=lambda name: -seconds.get(name, 0))
    rows = dict(zip(order, in_processes(our_row, [(name, folder) for name in order]), strict=True))
    return [rows[name] for name in names]


def our_row(name: str, folder: Path | None = None) -> Row:
    job, records = catalogue(folder)[name](), list[LogRecord]()
    start = time.process_time()
    try:
        with traced(records.append), warnings.catch_warnings():
            warnings.filterwarnings("ignore", r"\d+ places? w\w+ refused")  # the rows show what was missed
            row = job.ours()
    except Exception as error:  # one case's fault must not cost the others' rows
        row = Row(outcome=MISSED, warnings=[f"raised {type(error).__name__}: {error}"], figures={"raised": 1})
    return replace(row, case=name, margin=_margin(records, row), seconds=round(time.process_time() - start, 2))


def _margin(records: list[LogRecord], row: Row) -> float | None:
    """The best margin of what was accepted, or among copies the worst; for a miss, the best of what was refused."""
    steps = [step for record in records if (step := getattr(record, "step", None)) and step.margin is not None]
    margins = [step.margin for step in steps if (step.fate == ACCEPTED) == (row.attempt is not None)]
    return (min if row.attempt and "copies" in row.figures else max)(margins, default=None)


def peer_rows(names: Sequence[str], folder: Path | None = None) -> list[Row]:
    return list(chain.from_iterable(in_processes(_peers_on, [(name, folder) for name in names]))) if names else []


def _peers_on(name: str, folder: Path | None) -> list[Row]:
    """A case that no peer can take gets a row all the same, so that it is not tried again."""
    return [replace(row, case=name) for row in catalogue(folder)[name]().peers()] or [Row(name, method="none")]
