"""The unit of length that a table gives for a column."""

import re

from imreg.errors import InputError
from imreg.files.tables.table import Table, bare

MICROMETRES = {"nm": 1e-3, "Å": 1e-4, "mm": 1e3, "cm": 1e4, "m": 1e6, "meter": 1e6, "inch": 25_400.0, "in": 25_400.0}
MICROMETRES |= dict.fromkeys(("um", "µm", "\N{GREEK SMALL LETTER MU}m", "\\u00B5m", "micron", "microns"), 1.0)
_PREFIXES = {"nano": "n", "micro": "u", "milli": "m", "centi": "c", "": ""}


def unit_of(table: Table, column: int) -> str | None:
    """A column's unit, from its name, a row of units below that, or a column named Unit. None for pixels or no unit."""
    cells = [header[column] for header in table.headers]
    if (listed := table.column("unit", "units")) is not None:
        cells += {f"({row[listed]})" for _, row in table.rows}
    units = {unit for cell in cells if (unit := _unit_in(cell)) is not None}
    if len({MICROMETRES[unit] for unit in units}) > 1:
        raise InputError(f"{table.path}: the column {cells[0]!r} has several units: {', '.join(sorted(units))}")
    return min(units, default=None)


def _unit_in(cell: str) -> str | None:
    """The unit of length that a cell names, if any.

    The µ may have been garbled by a legacy code page. ImageJ's column XM is a centre of mass, and not x in metres.
    """
    text = re.sub("(Â?µ|\N{GREEK SMALL LETTER MU}|\N{REPLACEMENT CHARACTER}|\\?)m", " um", cell)
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|^([xyXY])(?=[nmuc]m$)", r"\1 ", text)  # part the words of widthMm or xum
    for word in reversed(re.findall(r"[^\W_]+", text)):
        if spelt := re.fullmatch("(|nano|micro|milli|centi)met(?:er|re)s?", word.lower()):
            return _PREFIXES[spelt[1]] + "m"
        is_preposition = word.lower() == "in" and not bare(re.sub(r"[()\[\]]", "", text)).endswith("in")
        unit = word if word == "Å" else word.lower()
        if unit in MICROMETRES and not is_preposition:
            return unit
    return None
