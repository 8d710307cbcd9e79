"""Reading text files as people, editors and spreadsheets really save them."""

import codecs
import math
import re
import unicodedata
from pathlib import Path

from imreg.errors import InputError

MAX_BYTES = 200_000_000
LINE_END = "\r\r?\n|\r|\n"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_LOOKALIKES = {0x2212: "-", 0xA0: " ", 0x202F: " ", 0x2009: " ", 0xFEFF: None, 0x200B: None, 0x1A: None}
# Below the first row, "#word" is data: a hashtag as a node's name, or a spreadsheet's "#N/A".
_FIRST_COMMENT = re.compile(r"\s*(```|//|%|#(?!N/A|[A-Z/0]+[!?]))")
_LATER_COMMENT = re.compile(r"\s*(```|//|[%#](?![^\W\d]))")


def read_bytes(path: Path, most: int = MAX_BYTES) -> bytes:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path}: the file is past the limit of {MAX_BYTES // 10**6} MB for text")
        with path.open("rb") as file:
            return file.read(most)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def read_text(path: Path, names_matter: bool = False, most: int = MAX_BYTES) -> str:
    """The file's text with plain newlines. Bytes that cannot be decoded are replaced, or refused if `names_matter`."""
    data = read_bytes(path, most)
    encoding = encoding_of(data)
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
    return re.sub(LINE_END, "\n", text)


def encoding_of(data: bytes) -> str:
    """The text's encoding. It names the byte order, so that a byte order mark survives decoding and encoding again."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    head = data[:200]
    if marked is None and head.count(0) > 0.3 * len(head):
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return marked or "utf-8"


def number(text: str) -> float | None:
    """Parse a number with a decimal point or a decimal comma; None if the text is no number. NaN counts as a number."""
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
