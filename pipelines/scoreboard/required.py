"""What must hold whatever the totals are. A run that breaks one of these exits with 1."""

from collections.abc import Callable, Iterator, Sequence
from fnmatch import fnmatchcase

from pipelines.data.pairs import auc
from pipelines.scoreboard.rows import RIGHT, WRONG, Row

Check = Callable[[Sequence[Row]], bool]


def _right(rows: Sequence[Row]) -> bool:
    return all(row.outcome == RIGHT for row in rows)


def _is_false_match(row: Row) -> bool:
    """These two infrared tiles turn out to show the same ground, 50 px across and 148 px down."""
    return row.outcome == WRONG and row.case != "unrelated/srif-infrared_001_1+infrared_129_2"


def _within(bound: float) -> Check:
    return lambda rows: all(row.error is not None and row.error < bound for row in rows)


def _oxford(rows: Sequence[Row]) -> bool:
    misses = sum(row.outcome != RIGHT for row in rows)
    return misses <= 1 and _within(20)(rows) and (len(rows) < 25 or auc([row.error or 0 for row in rows]) > 0.68)


ALL_RIGHT = (
    "reports/*",
    "homogr/*",
    "stars/*",
    "box/*",
    "steep/*",
    "coins/min_score=0.7",
    "strangers/*",
    "multimodal/VIS_IR_10",
    "multimodal/VIS_IR_9",
    "multimodal/Retina_34",
    "multimodal/Retina_73",
    "multimodal/Retina_93",
    "multimodal/DN3",
    "multimodal/DO6",
    "multimodal/MO2",
    "multimodal/OO3",
    "multimodal/SO5",
    "evd/adam",
    "evd/index",
    "evd/cafe",
    "srif/map_089",
    "floorplans/*-armchair",
    "floorplans/*-door1",
    "floorplans/*-door2",
    "floorplans/*-table1",
    "floorplans/*-tub",
    "unrelated/srif-map_057_1+map_073_2",
)
REQUIRED: list[tuple[str, str, Check]] = [
    ("*", "no case raises an exception", lambda rows: not any("raised" in row.figures for row in rows)),
    *((pattern, "it is right", _right) for pattern in ALL_RIGHT),
    ("oxford/*", "at most one is missed, none is 20 px off, and AUC@3 is over 0.68", _oxford),
    ("unrelated/*", "at most one is accepted", lambda rows: sum(map(_is_false_match, rows)) <= 1),
    ("histology/lung3_CD31_He", "the error is under 5 px", _within(5)),
    ("deform/jar", "the error is under 5 px", _within(5)),
    ("robotmaps/E5_10_layout", "the error is under 8 px", _within(8)),
    ("strecha/fountain_02_08", "the error is under a degree", _within(1)),
    ("strecha/castle_14_18", "the error is under a degree", _within(1)),
    ("wxbs/WLABS_dh", "it is right, and warns that it is rough", lambda rows: _right(rows) and bool(rows[0].warnings)),
]


def broken(rows: Sequence[Row]) -> Iterator[str]:
    """Of the requirements on these rows, those that do not hold."""
    for pattern, words, holds in REQUIRED:
        if (members := [row for row in rows if fnmatchcase(row.case, pattern)]) and not holds(members):
            yield f"{pattern}: {words}"
