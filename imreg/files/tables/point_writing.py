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
_PADDING = re.compile(r'([\s"\'\ufeff\u200b]*).*?([\s"\0\x1a]*)', re.DOTALL)


def with_positions(points: Points, positions: Array) -> bytes:
    """The bytes of the file that the points came from, unchanged except for the cells of x and y."""
    table, data = points.table, read_bytes(points.table.path)
    encoding = encoding_of(data)
    errors = "surrogateescape" if encoding == "utf-8" else "surrogatepass"
    pieces = re.split(f"({LINE_END})", data.decode(encoding, errors))
    cells = [row[column] for _, row in table.rows for column in points.columns]
    if not any(re.search("[.,]", cell) for cell in cells):  # whole numbers do not show the decimal mark
        cells = [cell for _, row in table.rows[:1000] for cell in row]
    has_commas = any(re.fullmatch(r"[-+]?[\d.]*\d,\d+([eE].*)?", cell) for cell in cells)
    cell_pattern = _cell_pattern(table.delimiter)
    for (line, _), position in zip(table.rows, positions.tolist(), strict=True):
        text = pieces[2 * line - 2]
        spans = [cell.span(1) for cell in cell_pattern.finditer(text)]
        for place, value in sorted(zip((table.places[c] for c in points.columns), position, strict=True), reverse=True):
            if place >= len(spans):
                raise InputError(f"{table.path}, line {line}: its cells cannot be told apart; save it as plain CSV")
            start, end = spans[place]
            text = text[:start] + _cell(text[start:end], value, has_commas, table.delimiter) + text[end:]
        pieces[2 * line - 2] = text
    return "".join(pieces).encode(encoding, errors)


def pairs_csv(names: tuple[str, str], first: Array, second: Array, rows: Array | None = None) -> str:
    """Corresponding points of two sets or images, and their `rows` if they have any."""
    text, indices = io.StringIO(), np.empty((len(first), 0), int) if rows is None else rows
    header = [f"{name}_row" for name in names[: indices.shape[1]]] + [f"{n}_{axis}" for n in names for axis in "xy"]
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*header, "format_version"])
    places = np.hstack([first, second]).tolist()
    writer.writerows([*row, *place, PAIRS_VERSION] for row, place in zip(indices.tolist(), places, strict=True))
    return text.getvalue()


def _cell_pattern(delimiter: str) -> re.Pattern[str]:
    quoted, mark = r'"(?:[^"]|"")*"', re.escape(delimiter)
    return re.compile(
        rf"\ufeff?({quoted}\S*|[^\s\ufeff]+)"
        if delimiter == " "
        else rf"(?:^\ufeff?|{mark})( *{quoted}[^{mark}]*|[^{mark}]*)"
    )


def _cell(old: str, value: float, has_commas: bool, delimiter: str) -> str:
    """Format a value as a cell, keeping the old cell's quotes and spaces."""
    before, after = _PADDING.fullmatch(old).groups()  # type: ignore[union-attr]
    text = f"{value:z.{DIGITS}g}".replace(".", "," if has_commas else ".")
    return before + (f'"{text}"' if delimiter in text and '"' not in before else text) + after
