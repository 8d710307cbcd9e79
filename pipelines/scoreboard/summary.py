"""What a run prints: totals by set, the smallest margins, where a peer does better, and what has changed."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from pipelines.scoreboard.rows import MISSED, RIGHT, WRONG, Row

SMALLEST = 12  # margins shown
WORSE = 2.0, 0.3  # an error has changed if it has grown or shrunk by this factor, and by this much


def summary(rows: Sequence[Row], stored: Sequence[Row], peers: Sequence[Row]) -> Iterator[str]:
    before = {row.case: row for row in stored}
    yield from totals(rows, before)
    margins = sorted((row for row in rows if row.margin), key=lambda row: abs(math.log(row.margin or 1)))
    sections = {
        "The smallest margins": [described(row) for row in margins[:SMALLEST]],
        "Right by a peer, and not by imreg": list(lost_to_peers(rows, peers)),
        "Changed against the stored rows": list(changes(rows, before)),
    }
    for title, lines in sections.items():
        yield f"\n{title}:" + " none" * (not lines)
        yield from (f"  {line}" for line in lines)


def totals(rows: Sequence[Row], before: dict[str, Row]) -> Iterator[str]:
    """`silent` counts the wrong answers that came with no warning. In brackets is the change."""
    sets: dict[str, list[Row]] = defaultdict(list)
    for row in rows:
        sets[row.set].append(row)
    yield f"{'set':22}{'cases':>6}" + "".join(f"{name:>11}" for name in (RIGHT, MISSED, WRONG, "silent", "CPU s"))
    for name, members in (*sets.items(), ("all", rows)):
        now, then = _counts(members), _counts([before.get(row.case, row) for row in members])
        cells = (f"{new}" + f" ({new - old:+})" * (new != old) for new, old in zip(now, then, strict=True))
        yield f"{name:22}{len(members):6}" + "".join(f"{cell:>11}" for cell in cells)


def _counts(rows: Sequence[Row]) -> list[int]:
    outcomes, silent = Counter(row.outcome for row in rows), sum(row.is_silently_wrong for row in rows)
    return [outcomes[RIGHT], outcomes[MISSED], outcomes[WRONG], silent, round(sum(row.seconds for row in rows))]


def lost_to_peers(rows: Sequence[Row], peers: Sequence[Row]) -> Iterator[str]:
    right: dict[str, list[str]] = defaultdict(list)
    for peer in peers:
        right[peer.case] += [peer.method] * (peer.outcome == RIGHT)
    return (f"{row.case}: {', '.join(right[row.case])}" for row in rows if row.outcome != RIGHT and right[row.case])


def changes(rows: Sequence[Row], before: dict[str, Row]) -> Iterator[str]:
    """Another outcome first; then another source, other warnings or a clearly different error."""
    pairs = [(before[row.case], row) for row in rows if row.case in before and _differ(before[row.case], row)]
    for old, new in sorted(pairs, key=lambda pair: pair[0].outcome == pair[1].outcome):
        yield f"{new.case}: {_state(old)} -> {_state(new)}"
    if fresh := sum(row.case not in before for row in rows):
        yield f"{fresh} cases have no stored row"


def _differ(old: Row, new: Row) -> bool:
    low, high = sorted([old.error or 0, new.error or 0])
    facts = [(row.outcome, row.attempt, row.warnings, row.figures.get("hits")) for row in (old, new)]
    return facts[0] != facts[1] or high > max(WORSE[0] * low, low + WORSE[1])


def described(row: Row) -> str:
    return f"{row.case}: {_state(row)}" + (f", margin {row.margin:.2f}" if row.margin else "")


def _state(row: Row) -> str:
    facts = [] if row.error is None else [f"error {row.error:.2f}"]
    if "copies" in row.figures:
        facts.append("{hits:.0f} of {copies:.0f}, {false:.0f} false".format_map(row.figures))
    facts += [f"by {row.attempt}"] * bool(row.attempt) + [f"'{warning}'" for warning in row.warnings]
    return row.outcome + f" ({', '.join(facts)})" * bool(facts)
