"""Point lists, as tools export them. One rule finds x and y in any header."""

import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from imreg.arrays import Array
from imreg.errors import InputError
from imreg.files.pixel_origins import IMAGEJ, OWN, QUPATH, SEXTRACTOR, PixelOrigin
from imreg.files.tables.table import Row, Table, bare, read_table
from imreg.files.text import number

# A stem is a column's name without its x or y. These stems are preferred in this order, and after them any other stem
# that names a position.
_STEMS = "", "centroid", "image", "pos", "px", "coord"
_PLACE = re.compile(r"(location|cent(er|re)|centroid|position|pos|coord(inate)?s?|image|win|pixels?|pix|px|[µμunm]?m)+")
_HALF_A_PLACE = re.compile(f"({_PLACE.pattern})?[xy]({_PLACE.pattern})?")
_NO_PLACE = re.compile(r".*(err|sigma|std|var|size|width|len|min|max|box|speed|veloc|shift|offset).*|[dvsb]")
_NUMBERED_AXIS = re.compile(r"(axis|centroid|dim|coord(?:inate)?s?)(\d)")  # in an array's order: x is the last
_TOTAL = re.compile(r"(?i)(grand |sub-?)?totals?:?")
_STATISTIC = re.compile(rf"{_TOTAL.pattern}|(sum|mean|average|avg|median|sd|std|stdev|min|max|count)\.?:?")
_OTHER_NAMES = ("col", "row"), ("column", "row"), ("u", "v")
_DEPTHS = "z", "slice"  # names of a third coordinate, whatever x and y are called
# The names of x that only one program writes, in lower case. R puts dots in the place of spaces.
_ORIGINS = {r"centroid[ .]x[ .](px|.{1,2}m)": QUPATH, "xm": IMAGEJ, r"x(win|peak|psf|model)?_image(_dbl)?": SEXTRACTOR}


class Points(NamedTuple):
    """(n, 2) x, y, one for each row of the table; and notes on the columns and rows that were taken."""

    positions: Array
    notes: list[str]
    table: Table
    columns: tuple[int, int]


def read_points(path: Path, limit: int, columns: tuple[str, str] | None = None) -> Points:
    """Read points, refusing over `limit`. `columns` gives those of x and y, as names or as numbers counted from 1."""
    table = read_table(path, lambda row: all(number(cell) is None for cell in row), limit)
    names, x, y = _chosen(table, columns) if columns else _guessed(table)
    is_plain = bool(columns) or names is None or (bare(names[x]), bare(names[y])) == ("x", "y")
    notes = (
        [] if is_plain or names is None else [f"{path}: took x from the column {names[x]!r} and y from {names[y]!r}"]
    )
    marked = [(line, row) for line, row in table.marked if None not in (number(row[x]), number(row[y]))]
    rows = sorted(table.rows + marked) if marked else table.rows
    if summaries := _summaries(rows):
        lines = ", ".join(f"{line} ({word})" for line, word in list(summaries.items())[:6])
        notes.append(f"{path}: a summary of the other rows is no point, so this passes over line {lines}")
    table = replace(table, rows=[(line, row) for line, row in rows if line not in summaries])
    return Points(np.column_stack([table.numbers(x), table.numbers(y)]), notes, table, (x, y))


def pixel_origin(points: Points) -> PixelOrigin:
    """The convention of the program that wrote the table, if the name of x shows which that was."""
    names = [header[points.columns[0]].lower() for header in points.table.headers]
    known = (origin for pattern, origin in _ORIGINS.items() for name in names if re.fullmatch(pattern, name))
    return next(known, OWN)


def third_coordinate(points: Points) -> str | None:
    """The name of a further column of coordinates, such as z, unless all points have the same value there."""
    for header in points.table.headers:
        names = [bare(cell) for cell in header]
        siblings = _siblings(*(names[column] for column in points.columns))
        for column, name in enumerate(names):
            if name in siblings and column not in points.columns:
                values = {number(row[column]) for _, row in points.table.rows}
                if len(values - {None}) > 1:
                    return header[column]
    return None


def _siblings(*names: str) -> set[str]:
    """The names that a third coordinate may have beside these two."""
    siblings = set(_DEPTHS)
    for name in names:
        if axis := _NUMBERED_AXIS.fullmatch(name):
            siblings |= {f"{axis[1]}{place}" for place in range(10)}
        for letter in re.finditer("[xyz]", name):
            siblings |= {name[: letter.start()] + other + name[letter.end() :] for other in "xyz"}
    return siblings


def _summaries(rows: list[tuple[int, Row]]) -> dict[int, str]:
    """Find the rows of totals, and those of statistics at the table's end. Returns {line: the word that marks it}."""
    found: dict[int, str] = {}
    is_at_end = True
    for line, row in reversed(rows[1:]):
        word = next((cell for cell in row[:3] if (_STATISTIC if is_at_end else _TOTAL).fullmatch(cell)), None)
        is_at_end &= word is not None
        if word is not None:
            found[line] = word
    return dict(reversed(found.items()))


def _chosen(table: Table, columns: tuple[str, str]) -> tuple[None, int, int]:
    def index(name: str) -> int:
        for fold in str, str.casefold, bare:
            for header in table.headers:
                if len(found := [i for i, cell in enumerate(header) if fold(cell) == fold(name)]) == 1:
                    return found[0]
        if name.isdecimal() and int(name) - 1 in table.places:
            return table.places.index(int(name) - 1)
        known = f"; it has {', '.join(filter(None, table.headers[0]))}" if table.headers else ""
        raise InputError(f"{table.path}: no one column of values is {name!r}{known}")

    x, y = map(index, columns)
    if x == y:
        raise InputError(f"{table.path}: x and y must be different columns")
    return None, x, y


def _guessed(table: Table) -> tuple[list[str] | None, int, int]:
    for header in table.headers:
        pairs = sorted(_pairs([bare(cell) for cell in header]))
        best = [pair for pair in pairs if pair[0] == pairs[0][0]]
        if len({stem for _, stem, _, _ in best}) > 1:
            options = " or ".join(f"{header[x]},{header[y]}" for *_, x, y in best)
            raise InputError(f"{table.path}: x and y could be {options}; choose with --columns")
        if best:
            return header, *best[0][2:]
    lacks_partner = table.has_index and any(_HALF_A_PLACE.fullmatch(bare(cell)) for cell in table.headers[0])
    if len(table.places) - table.has_index == 2 and not lacks_partner:
        return table.headers[-1] if table.headers else None, int(table.has_index), table.has_index + 1
    line, count = max((sum(map(bool, row)), -line) for line, row in table.rows)[::-1]
    raise InputError(
        f"{table.path}, line {-line}: {count} columns, and no header that says which are x and y; choose with --columns"
    )


def _pairs(names: list[str]) -> list[tuple[int, str, int, int]]:
    """Each pair of columns that could be x and y, as (rank, stem, x column, y column). A lower rank is likelier."""
    pairs, after = [], len(_STEMS)
    for x, name in enumerate(names):
        for letter in re.finditer("x", name):  # two names that differ only by an x for a y
            before, rest = name[: letter.start()], name[letter.end() :]
            if (other := f"{before}y{rest}") in names and not _NO_PLACE.fullmatch(stem := before + rest):
                if stem in _STEMS:
                    rank = _STEMS.index(stem)
                elif _PLACE.fullmatch(stem):
                    rank = after
                else:
                    rank = after + 3
                pairs.append((rank, stem, x, names.index(other)))
        if axis := _NUMBERED_AXIS.fullmatch(name):
            lower, higher = (f"{axis[1]}{int(axis[2]) + step}" for step in (-1, 1))
            if lower in names and higher not in names:
                pairs.append((after + 1, axis[1], x, names.index(lower)))
    return pairs + [(after + 2, x, names.index(x), names.index(y)) for x, y in _OTHER_NAMES if {x, y} <= set(names)]
