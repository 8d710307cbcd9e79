"""The table of `imreg identify`: a row for each place, and one for each scene that has none."""

import csv
import io

import numpy as np

from imreg.files.stored import Record
from imreg.files.tables.spreadsheet import as_text
from imreg.index.batch import Sighting

CSV_VERSION = 1
DECIMALS = 3
CORNERS = [f"{axis}{corner}" for corner in range(1, 5) for axis in "xy"]
COLUMNS = "scene", "name", "score", "x", "y", "angle", "scale", *CORNERS, "alternatives", "reason", "format_version"


def names_csv(sightings: list[Sighting]) -> str:
    """Text is always quoted, so that a name such as 007 is not read as a number."""
    buffer = io.StringIO()
    writer = csv.DictWriter(buffer, COLUMNS, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    writer.writeheader()
    writer.writerows(_row(entry) for sighting in sightings for entry in sighting.records)
    return buffer.getvalue()


def _row(entry: Record) -> Record:
    row = {"scene": as_text(entry["scene"]), "reason": as_text(entry["reason"]), "format_version": CSV_VERSION}
    if not entry["found"]:
        return row
    corners = np.array(entry["corners"])
    numbers = {key: entry[key] for key in ("score", "angle", "scale")}
    numbers |= zip(["x", "y", *CORNERS], [*corners.mean(axis=0).tolist(), *corners.ravel().tolist()], strict=True)
    others = "; ".join(str(other["name"]) for other in entry["alternatives"] if other["name"] != entry["name"])
    texts = {"name": as_text(str(entry["name"])), "alternatives": as_text(others)}
    return row | texts | {key: round(value, DECIMALS) for key, value in numbers.items()}
