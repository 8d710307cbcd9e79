"""Reading text files as people, editors and spreadsheets really save them."""

import codecs
import csv
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from imreg._errors import InputError

MAX_BYTES = 200_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOKALIKES = {0x2212: "-", 0xA0: " ", 0x202F: " ", 0x2009: " ", 0xFEFF: None, 0x200B: None, 0x1A: None}
# Below the first row, "#word" is data: a hashtag as a node's name, or a spreadsheet's "#N/A".
_FIRST_COMMENT = re.compile(r"\s*(```|//|%|#(?!N/A|[A-Z/0]+[!?]))")
_LATER_COMMENT = re.compile(r"\s*(```|//|[%#](?![^\W\d]))")
_DELIMITERS = "\t;,| "  # in order of preference when they split a file equally well


def read_bytes(path: Path, most: int = MAX_BYTES) -> bytes:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path}: the file is past the limit of {MAX_BYTES // 10**6} MB for text")
        with path.open("rb") as file:
            return file.read(most)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def read_text(path: Path, names_matter: bool = False, most: int = MAX_BYTES) -> str:
    """The file's text with plain newlines. Unmarked text that is not UTF-8 is refused only if `names_matter`."""
    data = read_bytes(path, most)
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    head = data[:200]
    if encoding == "utf-8" and head.count(0) > 0.3 * len(head):
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding, "strict" if names_matter else "replace")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: the text is not {encoding.upper()}; save the file as UTF-8") from None
    if "\0" in text.rstrip("\0"):
        raise InputError(f"{path}: this is not a text file")
    text = unicodedata.normalize("NFC", text.rstrip("\0").translate(_LOOKALIKES))
    if not text.strip():
        raise InputError(f"{path}: the file is empty")
    return re.sub("\r\r?\n|\r", "\n", text)


def number(text: str) -> float | None:
    """A number with a decimal point or a decimal comma; None if the text is no number. NaN is one."""
    text = text.strip().lstrip("'")
    if re.fullmatch(r"[-+]?\d{1,3}([,' ]\d{3})+\.\d*", text):
        text = re.sub("[,' ]", "", text)
    elif re.fullmatch(r"[-+]?\d{1,3}([.' ]\d{3})+,\d*", text):
        text = re.sub("[.' ]", "", text)
    try:
        return None if "_" in text else float(text.replace(",", "."))
    except ValueError:
        return None


def finite_number(text: str, where: str) -> float:
    value = number(text)
    if value is None or not math.isfinite(value):
        raise InputError(f"{where}: {text[:40]!r} is not a finite number" if text else f"{where}: a value is missing")
    return value


def numbers(text: str, where: str) -> list[float]:
    """The numbers of one line, separated by spaces, semicolons or commas."""
    text = re.sub(r'[\[\]"]', " ", text).strip(" \t;,")
    has_decimal_commas = "." not in text and re.search(r"\d,\d", text) and re.search(r"\d[\s;]", text)
    return [
        finite_number(cell, where) for cell in re.split(r"[\s;]+" if has_decimal_commas else r"[\s;,]+", text) if cell
    ]


def content_lines(text: str) -> list[tuple[int, str]]:
    """The numbered lines that are neither blank, nor empty cells, nor comments."""
    lines: list[tuple[int, str]] = []
    for index, line in enumerate(text.split("\n"), 1):
        if line.strip(' \t,;|"') and not (_LATER_COMMENT if lines else _FIRST_COMMENT).match(line):
            lines.append((index, line))
    return lines


@dataclass(frozen=True)
class Table:
    """Rows of cells, each with its line number; and the header's cells in lower case, if there is one."""

    path: Path
    header: list[str] | None
    rows: list[tuple[int, list[str]]]

    def column(self, *names: str) -> int | None:
        """The column whose header is one of `names`, units and punctuation aside."""
        cleaned = [re.sub(r"\(.*\)|\[.*\]|[\W_]", "", cell) for cell in self.header or ()]
        return next((cleaned.index(name) for name in names if name in cleaned), None)

    def numbers(self, column: int) -> list[float]:
        """A column of finite numbers. "1,234" is refused unless another cell shows what the comma means."""
        cells = [(line, row[column]) for line, row in self.rows]
        unclear = [(line, cell) for line, cell in cells if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell)]
        if unclear and not any(re.search(r",(\d{1,2}|\d{4,})$|^[-+]?(0|\d{4,}),", c) for _, r in self.rows for c in r):
            line, cell = unclear[0]
            raise InputError(
                f"{self.path}, line {line}: the comma in {cell!r} may mark decimals or thousands; use a point"
            )
        return [finite_number(cell, f"{self.path}, line {line}") for line, cell in cells]


def read_table(path: Path, is_header: Callable[[list[str]], bool], max_rows: int, names_matter: bool = False) -> Table:
    """Read delimited text, passing over titles, comments, blank rows and columns, and repeats of the header."""
    data = read_bytes(path)  # counted before anything slow, and allowing for blank lines
    if (count := data.count(b"\n") - 1 - data.count(b"\n\n") - data.count(b"\n\r\n")) > max_rows:
        raise InputError(f"{path}: {count:,} rows is past the limit of {max_rows:,}")
    text = read_text(path, names_matter)
    lines = [(index, line) for index, line in content_lines(text) if not re.match(r'"?sep=', line)]
    delimiter = max(_DELIMITERS, key=lambda option: _regularity([line for _, line in lines[:200]], option))
    rows = [(index, _split(line, delimiter)) for index, line in lines]
    width = Counter(_filled(row) for _, row in rows[::-1]).most_common(1)[0][0] if rows else 0
    if width < 2:
        raise InputError(f"{path}: expected rows of at least two cells, separated by commas, semicolons or spaces")
    # A title has fewer cells than the rows and is not made of numbers. A header may lack the name of an index column.
    first = next(i for i, (_, row) in enumerate(rows) if _filled(row) == width or not _is_title(row, is_header))
    rows = rows[first:]
    header = None
    while rows and is_header(rows[0][1]):
        header, rows = rows[0][1], rows[1:]
    if not rows:
        raise InputError(f"{path}: it has a header but no rows")
    if header is None and (comment := re.match(r"(?:\s*#.*\n)*\s*#(.*)", text)):  # as numpy.savetxt writes it
        cells = _split(comment[1], delimiter)
        header = cells if _filled(cells) == width and is_header(cells) else None
    rows = [(index, row) for index, row in rows if row != header]
    longest = max(len(row) for _, row in rows)
    used = [i for i in range(longest) if any(i < len(row) and row[i] for _, row in rows)]
    if len(used) < 2:
        raise InputError(f"{path}: only one column has values")

    def cells_in_use(row: list[str]) -> list[str]:
        return [row[i] if i < len(row) else "" for i in used]

    lowered = None if header is None else [cell.lower() for cell in cells_in_use(header)]
    return Table(path, lowered, [(index, cells_in_use(row)) for index, row in rows])


def _is_title(row: list[str], is_header: Callable[[list[str]], bool]) -> bool:
    return all(number(cell) is None for cell in row) and not (_filled(row) > 1 and is_header(row))


def _filled(row: list[str]) -> int:
    return sum(map(bool, row))


def _split(line: str, delimiter: str) -> list[str]:
    line = " ".join(line.split()) if delimiter == " " else line
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]


def _regularity(lines: list[str], delimiter: str) -> tuple[float, bool]:
    """The share of lines that split into the same number of cells, two or more; then whether numbers come out whole."""
    rows = [_split(line, delimiter) for line in lines]
    counts = Counter(_filled(row) for row in rows if _filled(row) > 1)
    torn = any(re.fullmatch(r"[-+.\d]+\s+[-+.\d]+|[-+.\d]+[,;]", cell) for row in rows[-3:] for cell in row)
    return round(2 * max(counts.values(), default=0) / max(len(lines), 1)), not torn
