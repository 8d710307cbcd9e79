"""Writing points: a user's table with new x and y, and lists of pairs."""

import csv
import io
import re

import numpy as np

from imreg.arrays import Array
from imreg.errors import InputError
from imreg.files.tables.points import Points
from imreg.files.text import LINE_END, encoding_of, read_bytes

PAIRS_VERSION = 1
DIGITS = 10  # significant digits of a coordinate
SAMPLED_ROWS = 1000
_PADDING = re.compile(r'([\s"\'\ufeff\u200b]*).*?([\s"\0\x1a]*)', re.DOTALL)


def with_positions(points: Points, positions: Array) -> bytes:
    """The bytes of the file that the points came from, unchanged except for the cells of x and y."""
    table = points.table
    data = read_bytes(table.path)
    encoding = encoding_of(data)
    errors = "surrogateescape" if encoding == "utf-8" else "surrogatepass"
    pieces = re.split(f"({LINE_END})", data.decode(encoding, errors))  # each line, and then its ending
    has_commas = _has_decimal_commas(points)
    cell_pattern = _cell_pattern(table.delimiter)
    places = [table.places[column] for column in points.columns]
    for (line, _), position in zip(table.rows, positions.tolist(), strict=True):
        piece = 2 * (line - 1)
        text = pieces[piece]
        spans = [cell.span(1) for cell in cell_pattern.finditer(text)]
        if max(places) >= len(spans):
            raise InputError(f"{table.path}, line {line}: its cells cannot be told apart; save it as plain CSV")
        for place, value in sorted(zip(places, position, strict=True), reverse=True):  # so that the spans stay true
            start, end = spans[place]
            text = text[:start] + _cell(text[start:end], value, has_commas, table.delimiter) + text[end:]
        pieces[piece] = text
    return "".join(pieces).encode(encoding, errors)


def pairs_csv(names: tuple[str, str], first: Array, second: Array, rows: Array | None = None) -> str:
    """Corresponding points of two sets or images, and their `rows` if they have any."""
    header = [f"{name}_{axis}" for name in names for axis in "xy"]
    lines = np.hstack([first, second]).tolist()
    if rows is not None:
        header = [f"{name}_row" for name in names] + header
        lines = [indices + places for indices, places in zip(rows.tolist(), lines, strict=True)]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*header, "format_version"])
    writer.writerows([*line, PAIRS_VERSION] for line in lines)
    return text.getvalue()


def _has_decimal_commas(points: Points) -> bool:
    rows = points.table.rows
    cells = [row[column] for _, row in rows for column in points.columns]
    if not any(re.search("[.,]", cell) for cell in cells):  # whole numbers do not show the decimal mark
        cells = [cell for _, row in rows[:SAMPLED_ROWS] for cell in row]
    return any(re.fullmatch(r"[-+]?[\d.]*\d,\d+([eE].*)?", cell) for cell in cells)


def _cell_pattern(delimiter: str) -> re.Pattern[str]:
    """Its first group is a cell as it stands in a line, with its quotes."""
    quoted = r'"(?:[^"]|"")*"'
    if delimiter == " ":
        return re.compile(rf"\ufeff?({quoted}\S*|[^\s\ufeff]+)")
    mark = re.escape(delimiter)
    return re.compile(rf"(?:^\ufeff?|{mark})( *{quoted}[^{mark}]*|[^{mark}]*)")


def _cell(old: str, value: float, has_commas: bool, delimiter: str) -> str:
    """Format a value as a cell, keeping the old cell's quotes and spaces."""
    before, after = _PADDING.fullmatch(old).groups()  # type: ignore[union-attr]
    text = f"{value:z.{DIGITS}g}".replace(".", "," if has_commas else ".")
    if delimiter in text and '"' not in before:
        text = f'"{text}"'
    return before + text + after
