"""Delimited text: rows of cells under any number of header rows."""

import csv
import re
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from imreg.errors import InputError
from imreg.files.text import content_lines, finite_number, number, read_bytes, read_text

_DELIMITERS = "\t;,| "  # in order of preference when they split a file equally well
_INDEX_NAMES = "", "unnamed0", "index"
_DELIMITER_LINES = 200  # the first lines, by which the delimiter is chosen
_SHAPE_ROWS = 50  # the first rows, by which a header's place is judged
_UNCLEAR_COMMA = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_DECIMAL_COMMA = re.compile(r",(\d{1,2}|\d{4,})$|^[-+]?(0|\d{4,}),")  # where it cannot mark thousands

Row = list[str]


def bare(name: str) -> str:
    """A column's name in lower case, without its unit or punctuation."""
    return re.sub(r"\(.*\)|\[.*\]|[\W_]", "", name.lower())


@dataclass(frozen=True)
class Table:
    """Rows of cells, each with its line number. Columns with no values are left out.

    Attributes:
        headers: the rows above them, often none or one.
        places: each column's place in the file, from 0.
        has_index: whether the first column only numbers or names the rows, as pandas and R write it.
        marked: rows that start as a comment does, yet have as many cells as the others.
    """

    path: Path
    headers: list[Row]
    rows: list[tuple[int, Row]]
    places: list[int]
    has_index: bool
    delimiter: str
    marked: list[tuple[int, Row]] = field(default_factory=list)

    def column(self, *names: str) -> int | None:
        """The column whose header is one of `names`, units and punctuation aside."""
        cleaned = [[bare(cell) for cell in header] for header in reversed(self.headers)]
        return next((header.index(name) for header in cleaned for name in names if name in header), None)

    def numbers(self, column: int) -> list[float]:
        """A column of finite numbers. "1,234" is refused unless another cell shows what the comma means."""
        cells = [(line, row[column]) for line, row in self.rows]
        unclear = [(line, cell) for line, cell in cells if _UNCLEAR_COMMA.fullmatch(cell)]
        if unclear and not any(_DECIMAL_COMMA.search(cell) for _, row in self.rows for cell in row):
            line, cell = unclear[0]
            raise InputError(
                f"{self.path}, line {line}: the comma in {cell!r} may mark decimals or thousands; use a point"
            )
        return [finite_number(cell, f"{self.path}, line {line}") for line, cell in cells]


def read_table(
    path: Path,
    is_header: Callable[[Row], bool],
    max_rows: int,
    names_matter: bool = False,
    rewrite: Callable[[str], str] = str,
) -> Table:
    """Read delimited text, passing over titles, comments, blank rows and columns, and repeats of the header."""
    if (count := _rough_row_count(read_bytes(path))) > max_rows:  # before anything slow
        raise InputError(f"{path}: {count:,} rows is past the limit of {max_rows:,}")
    text = rewrite(read_text(path, names_matter))
    if re.match(r'[\s\[]*\{\s*"', text):
        kind = "GeoJSON" if "coordinates" in text else "JSON"
        raise InputError(f"{path}: it is {kind}, and not a table; export it as CSV")
    lines = [(index, line) for index, line in content_lines(text) if not re.match(r'"?sep=', line)]
    sample = [line for _, line in lines[:_DELIMITER_LINES]]
    delimiter = max(_DELIMITERS, key=lambda option: _regularity(sample, option))
    rows = [(index, _split(line, delimiter)) for index, line in lines]
    width = Counter(filled(row) for _, row in rows[::-1]).most_common(1)[0][0] if rows else 0
    if width < 2:
        raise InputError(f"{path}: expected rows of at least two cells, separated by commas, semicolons or spaces")
    start, first = _header_span(rows, width, is_header)
    headers = [row for _, row in rows[start:first]]
    quoted = {index for index, line in lines if line.lstrip().startswith('"')}
    above, rows = rows[:first], rows[first:]
    marked = _marked_rows(text, lines, delimiter, width)
    if not rows:
        rows = marked
        marked = []
    if not rows:
        raise InputError(f"{path}: it has a header but no rows")
    if not headers and above:
        # R writes a quoted header that is one cell short, and `is_header` may not recognise its names.
        line, last = above[-1]
        if line in quoted and len(last) == width - 1 and _counts_up(rows):
            headers = [last]
    is_quoted = rows[0][0] in quoted
    rows = [(index, row) for index, row in rows if row not in headers]
    headers = [_over_its_columns(header, rows, is_quoted, path) for header in headers]
    headers = headers or _commented_header(text, delimiter, width, is_header)
    longest = max((len(row) for _, row in rows), default=0)
    used = [i for i in range(longest) if any(i < len(row) and row[i] for _, row in rows)]
    if len(used) < 2:
        raise InputError(f"{path}: only one column has values")

    def in_use(row: Row) -> Row:
        return [row[i] if i < len(row) else "" for i in used]

    headers = [in_use(header) for header in headers]
    rows = [(index, in_use(row)) for index, row in rows]
    has_index = len(used) > 2 and bool(headers) and bare(headers[0][0]) in _INDEX_NAMES
    return Table(path, headers, rows, used, has_index, delimiter, [(index, in_use(row)) for index, row in marked])


def _header_span(rows: list[tuple[int, Row]], width: int, is_header: Callable[[Row], bool]) -> tuple[int, int]:
    """Where the header starts, under any titles, and where the first row of values is."""
    # A title has fewer cells than the rows and is not made of numbers.
    start = next(i for i, (_, row) in enumerate(rows) if filled(row) == width or not _is_title(row, is_header))
    first = start
    while first < len(rows) and is_header(rows[first][1]):
        first += 1
    if first > start:
        return start, first
    if start and _lacks_first_name(rows[start - 1][1], rows[start:]):  # it was taken for a title
        return start - 1, start
    if _lacks_first_name(rows[start][1], rows[start + 1 :]):
        return start, start + 1
    return start, start


def _marked_rows(text: str, lines: list[tuple[int, str]], delimiter: str, width: int) -> list[tuple[int, Row]]:
    """The rows that look like comments but may be data, such as "#3,10,20", whose first cell may be a name."""
    if not re.search(r"(?m)^[#%]", text):
        return []
    kept = {index for index, _ in lines}
    others = ((index, line) for index, line in enumerate(text.split("\n"), 1) if index not in kept)
    rows = ((index, _split(line, delimiter)) for index, line in others if line.startswith(("#", "%")))
    return [(i, row) for i, row in rows if filled(row) == width and sum(number(cell) is not None for cell in row) > 1]


def _rough_row_count(data: bytes) -> int:
    """Estimate the number of rows, without a header and blank lines, for any encoding and line ending."""
    data = data.replace(b"\0", b"")  # the padding of UTF-16 and UTF-32
    data = data.replace(b"\r", b"" if b"\n" in data else b"\n")
    return data.count(b"\n") - 1 - data.count(b"\n\n")


def _lacks_first_name(row: Row, below: list[tuple[int, Row]]) -> bool:
    """Whether a row is a header by its shape alone: its only empty cell is the first, above a column of row numbers."""
    is_shaped = len(row) > 2 and not row[0] and all(row[1:]) and bool(below)
    return is_shaped and all(cells[0].isdecimal() for _, cells in below[:_SHAPE_ROWS])


def _counts_up(rows: list[tuple[int, Row]]) -> bool:
    firsts = [row[0] for _, row in rows[:_SHAPE_ROWS]]
    return any(firsts == [str(start + step) for step in range(len(firsts))] for start in (0, 1))


def _over_its_columns(header: Row, rows: list[tuple[int, Row]], is_quoted: bool, path: Path) -> Row:
    """Align a header with its columns. R gives its row names no header, so every name stands one cell too far left."""
    if not all(header) or not rows or any(filled(row) != len(header) + 1 for _, row in rows[:_SHAPE_ROWS]):
        return header
    firsts = [row[0] for _, row in rows[:_SHAPE_ROWS]]
    if _counts_up(rows) or (is_quoted and len(set(firsts)) == len(firsts)):
        return ["", *header]
    raise InputError(
        f"{path}, line {rows[0][0]}: {len(header) + 1} cells under a header of {len(header)}; give every column a name"
    )


def _commented_header(text: str, delimiter: str, width: int, is_header: Callable[[Row], bool]) -> list[Row]:
    """A header in the opening comments: one line as from `numpy.savetxt`, or a line per column as from SExtractor."""
    comments = re.findall(r"#(.*)", re.match(r"(?:\s*#.*\n)*", text)[0])  # type: ignore[index]
    named = {int(match[1]): match[2] for line in comments if (match := re.match(r"\s*(\d{1,3})\s+(\w+)", line))}
    if len(named) > 1 and min(named) == 1 and max(named) <= width:
        return [[named.get(place, "") for place in range(1, width + 1)]]
    cells = _split(comments[-1], delimiter) if comments else []
    return [cells] if filled(cells) == width and is_header(cells) else []


def _is_title(row: Row, is_header: Callable[[Row], bool]) -> bool:
    return all(number(cell) is None for cell in row) and not (filled(row) > 1 and is_header(row))


def filled(row: Row) -> int:
    """The number of cells that are not empty."""
    return sum(map(bool, row))


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(line.split())
    cells = line.split(delimiter)
    if '"' in line:
        with suppress(csv.Error):
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def _regularity(lines: list[str], delimiter: str) -> tuple[float, bool]:
    """Score a delimiter, first by the fraction of lines that split into the same number of cells (two or more).

    That fraction is rounded to halves. Ties go to a delimiter that leaves no other separator among a cell's numbers.
    """
    rows = [_split(line, delimiter) for line in lines]
    counts = Counter(filled(row) for row in rows if filled(row) > 1)
    torn = any(re.fullmatch(r"[-+.\d]+\s+[-+.\d]+|[-+.\d]+[,;]", cell) for row in rows[-3:] for cell in row)
    return round(2 * max(counts.values(), default=0) / max(len(lines), 1)), not torn
