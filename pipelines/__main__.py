"""Remake the tables of docs/benchmarks.md: all of them, or those of the studies named."""

import re
import subprocess
import sys
from pathlib import Path

PAGE = Path(__file__).resolve().parents[1] / "docs" / "benchmarks.md"


def main(wanted: list[str]) -> None:
    known = re.findall(r"<!-- (\w+) -->", PAGE.read_text(encoding="utf-8"))
    if unknown := set(wanted) - set(known):
        raise SystemExit(f"no study is named {', '.join(unknown)}; choose from {', '.join(known)}")
    for study in wanted or known:
        print(f"running {study}", file=sys.stderr)
        table = subprocess.check_output([sys.executable, "-m", f"pipelines.{study}"], text=True, cwd=PAGE.parents[1])
        before, marker, rest = PAGE.read_text(encoding="utf-8").partition(f"<!-- {study} -->\n")
        PAGE.write_text(before + marker + table + re.sub(r"\A(\|.*\n)*", "", rest), encoding="utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])
