"""Remake the benchmarks' tables: all of them, or those named. `rows` names those of the scoreboard's rows."""

import re
import subprocess
import sys

from pipelines import summary
from pipelines.common import table_lines
from pipelines.scoreboard.tables import TABLES


def table_of(name: str) -> str:
    if name == "summary":
        return "".join(f"{line}\n" for line in table_lines(summary.HEADER, summary.rows()))
    if name in TABLES:
        header, *rows = TABLES[name]()
        return "".join(f"{line}\n" for line in table_lines(header, rows))
    print(f"running {name}", file=sys.stderr)
    return subprocess.check_output([sys.executable, "-m", f"pipelines.studies.{name}"], text=True, cwd=summary.ROOT)


def put(name: str, table: str) -> None:
    """In place of the table that follows the name's marker."""
    page = summary.pages()[name]
    before, marker, rest = page.read_text(encoding="utf-8").partition(f"<!-- {name} -->\n")
    page.write_text(before + marker + table + re.sub(r"\A(\|.*\n)*", "", rest), encoding="utf-8")


def main(wanted: list[str]) -> None:
    known = list(summary.pages())
    wanted = [name for word in wanted for name in (TABLES if word == "rows" else [word])]
    if unknown := set(wanted) - set(known):
        raise SystemExit(f"no table is named {', '.join(unknown)}; choose from rows, {', '.join(known)}")
    for name in [*(name for name in wanted or known if name != "summary"), "summary"]:  # which quotes the others
        put(name, table_of(name))


if __name__ == "__main__":
    main(sys.argv[1:])
