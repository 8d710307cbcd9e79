"""Run the scoreboard: `python scripts/run.py pipelines.scoreboard [SET or SET/CASE]...`."""

from pathlib import Path

import click

from imreg.trace import traced
from pipelines.scoreboard.required import broken
from pipelines.scoreboard.rows import PEERS, STORED, read_rows, store
from pipelines.scoreboard.running import catalogue, frozen, matching, our_row, our_rows, peer_rows
from pipelines.scoreboard.summary import described, summary


@click.command()
@click.argument("patterns", nargs=-1)
@click.option("--full", is_flag=True, help="Choose from every case, not only from the frozen list.")
@click.option("--rest", is_flag=True, help="Choose from the cases that are not on the frozen list.")
@click.option("--folder", type=click.Path(exists=True, path_type=Path), help="Run this folder's cases.json instead.")
@click.option("--explain", is_flag=True, help="Print each search's trace.")
@click.option("--store", "stores", is_flag=True, help="Keep the rows in the repository, as the new baseline.")
def main(patterns: tuple[str, ...], full: bool, rest: bool, folder: Path | None, explain: bool, stores: bool) -> None:
    """Score imreg case by case. PATTERNS choose sets or cases, as in: wild 'srif/night_*'."""
    names = list(catalogue(folder)) if full or folder else frozen()
    if rest:
        names = sorted(set(catalogue()) - set(frozen()))
    names, stored = matching(names, patterns) if patterns else names, read_rows(STORED)
    if explain:
        with traced(lambda record: print(record.getMessage())):
            rows = []
            for name in names:
                rows.append(our_row(name, folder))
                print(described(rows[-1]), end="\n\n")
    else:
        rows = our_rows(names, stored, folder)
    peers = read_rows(PEERS)
    cached = {row.case for row in peers}
    peers += (fresh := peer_rows([name for name in names if name not in cached], folder))
    if fresh and not folder:
        store(PEERS, fresh)
    if stores and not folder:
        store(STORED, rows)
    print(*summary(rows, stored, peers), sep="\n")
    if failures := list(broken(rows)):
        raise SystemExit("\n  ".join(["\nRequired, and not so:", *failures]))


if __name__ == "__main__":
    main()
