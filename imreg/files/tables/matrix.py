"""A small matrix, as people save or type one."""

import json
import re
from pathlib import Path

import numpy as np

from imreg.arrays import Array
from imreg.errors import InputError
from imreg.files.text import content_lines, number, numbers, read_text

_CODE = re.compile(r"^\s*\w+\s*=|(np\.)?array|[()|]")  # as in "H = np.array(...)"
_STARTS_WITH_NUMBER = re.compile(r'[\s\[",;]*[-+.]*\d')


def read_transform(path: Path) -> Array:
    """Read a 3x3 or 2x3 matrix from rows of numbers, a JSON list, or a JSON object with a `matrix` (a saved result)."""
    text = read_text(path)
    try:
        content = json.loads(text)
    except (ValueError, RecursionError):
        content = None
    if isinstance(content, dict):
        if content.get("matrix") is None:
            cause = "; its search found nothing" if "matrix" in content else ""
            raise InputError(f"{path}: it holds no matrix{cause}")
        text = json.dumps(content["matrix"])
    values = numbers_in(text, path)
    if len(values) not in (6, 9):
        raise InputError(f"{path}: expected a saved result or a 3x3 matrix, not {len(values)} numbers")
    last_row = [0.0, 0.0, 1.0] if len(values) == 6 else []
    matrix = np.reshape([*values, *last_row], (3, 3))
    if np.linalg.matrix_rank(matrix) < 3:
        raise InputError(f"{path}: the matrix has no inverse")
    return matrix


def numbers_in(text: str, path: Path) -> list[float]:
    """All the numbers of a text, in order, under any titles. NumPy's and MATLAB's brackets are passed over."""
    lines = [(index, _CODE.sub(" ", line)) for index, line in content_lines(text)]
    first = next((place for place, (_, line) in enumerate(lines) if _STARTS_WITH_NUMBER.match(line)), 0)
    if first and _is_damaged_row(lines[first - 1][1], lines[first][1]):
        first -= 1
    return [value for index, line in lines[first:] for value in numbers(line, f"{path}, line {index}")]


def _is_damaged_row(line: str, row: str) -> bool:
    """Whether the `line` above the first `row` is not a title, but another row whose first cell is not a number."""
    cells, below = (re.findall(r'[^\s,;"\[\]]+', text) for text in (line, row))
    return len(cells) >= len(below) > 2 and all(number(cell) is not None for cell in cells[1 - len(below) :])
