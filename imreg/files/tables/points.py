"""Point lists, as tools export them. One rule finds x and y in any header."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from imreg.arrays import Array
from imreg.errors import InputError
from imreg.files.pixel_origins import IMAGEJ, OWN, QUPATH, SEXTRACTOR, PixelOrigin
from imreg.files.tables.table import Row, Table, bare, filled, read_table
from imreg.files.text import number

MOST_LISTED = 6  # lines that a note names
LABEL_CELLS = 3  # the word that marks a summary stands in one of a row's first cells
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
# The ranks that follow those of the stems above.
_OTHER_PLACE, _BY_AXIS, _BY_OTHER_NAME, _ANY_STEM = range(len(_STEMS), len(_STEMS) + 4)
_DEPTHS = "z", "slice"  # names of a third coordinate, whatever x and y are called
# The names of x that only one program writes, in lower case. R puts dots in the place of spaces.
_ORIGINS = {r"centroid[ .]x[ .](px|.{1,2}m)": QUPATH, "xm": IMAGEJ, r"x(win|peak|psf|model)?_image(_dbl)?": SEXTRACTOR}


class Points(NamedTuple):
    """(n, 2) x, y, one for each row of the table; and notes on the columns and rows that were taken."""

    positions: Array
    notes: list[str]
    table: Table
    columns: tuple[int, int]


class _Guess(NamedTuple):
    """Two columns that could be x and y. A lower rank is likelier."""

    rank: int
    stem: str
    x: int
    y: int


def read_points(path: Path, limit: int, columns: tuple[str, str] | None = None) -> Points:
    """Read points, refusing over `limit`. `columns` gives those of x and y, as names or as numbers counted from 1."""
    table = read_table(path, lambda row: all(number(cell) is None for cell in row), limit)
    notes = []
    if columns:
        x, y = _chosen(table, columns)
    else:
        names, x, y = _guessed(table)
        if names is not None and (bare(names[x]), bare(names[y])) != ("x", "y"):
            notes.append(f"{path}: took x from the column {names[x]!r} and y from {names[y]!r}")
    marked = [(line, row) for line, row in table.marked if None not in (number(row[x]), number(row[y]))]
    rows = sorted(table.rows + marked) if marked else table.rows
    if summaries := _summaries(rows):
        lines = ", ".join(f"{line} ({word})" for line, word in list(summaries.items())[:MOST_LISTED])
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
        pattern = _STATISTIC if is_at_end else _TOTAL
        word = next(filter(pattern.fullmatch, row[:LABEL_CELLS]), None)
        if word is None:
            is_at_end = False
        else:
            found[line] = word
    return dict(reversed(found.items()))


def _chosen(table: Table, columns: tuple[str, str]) -> tuple[int, int]:
    def index(name: str) -> int:
        for fold in str, str.casefold, bare:
            for header in table.headers:
                found = [column for column, cell in enumerate(header) if fold(cell) == fold(name)]
                if len(found) == 1:
                    return found[0]
        if name.isdecimal() and int(name) - 1 in table.places:
            return table.places.index(int(name) - 1)
        known = f"; it has {', '.join(filter(None, table.headers[0]))}" if table.headers else ""
        raise InputError(f"{table.path}: no one column of values is {name!r}{known}")

    x, y = map(index, columns)
    if x == y:
        raise InputError(f"{table.path}: x and y must be different columns")
    return x, y


def _guessed(table: Table) -> tuple[Row | None, int, int]:
    """The header that names x and y, if any does, and their columns."""
    for header in table.headers:
        guesses = sorted(_guesses([bare(cell) for cell in header]))
        best = [guess for guess in guesses if guess.rank == guesses[0].rank]
        if len({guess.stem for guess in best}) > 1:
            options = " or ".join(f"{header[guess.x]},{header[guess.y]}" for guess in best)
            raise InputError(f"{table.path}: x and y could be {options}; choose with --columns")
        if best:
            return header, best[0].x, best[0].y
    first = 1 if table.has_index else 0
    lacks_partner = table.has_index and any(_HALF_A_PLACE.fullmatch(bare(cell)) for cell in table.headers[0])
    if len(table.places) == first + 2 and not lacks_partner:
        return table.headers[-1] if table.headers else None, first, first + 1
    line, fullest = max(table.rows, key=lambda numbered: filled(numbered[1]))
    raise InputError(
        f"{table.path}, line {line}: {filled(fullest)} columns, and no header that says which are x and y; "
        "choose with --columns"
    )


def _guesses(names: list[str]) -> Iterator[_Guess]:
    for x, name in enumerate(names):
        for letter in re.finditer("x", name):  # two names that differ only by an x for a y
            before = name[: letter.start()]
            after = name[letter.end() :]
            stem = before + after
            if f"{before}y{after}" in names and not _NO_PLACE.fullmatch(stem):
                yield _Guess(_rank_of(stem), stem, x, names.index(f"{before}y{after}"))
        if axis := _NUMBERED_AXIS.fullmatch(name):
            lower, higher = (f"{axis[1]}{int(axis[2]) + step}" for step in (-1, 1))
            if lower in names and higher not in names:
                yield _Guess(_BY_AXIS, axis[1], x, names.index(lower))
    for across, down in _OTHER_NAMES:
        if across in names and down in names:
            yield _Guess(_BY_OTHER_NAME, across, names.index(across), names.index(down))


def _rank_of(stem: str) -> int:
    if stem in _STEMS:
        return _STEMS.index(stem)
    return _OTHER_PLACE if _PLACE.fullmatch(stem) else _ANY_STEM
