"""The diameters in a table: our pupil.csv, or a PupilEXT CSV file of any generation."""

import csv
import itertools
import math
import re
from pathlib import Path

import numpy as np

from .errors import UserError
from .text import read_text

# About an hour of stereo at 120 fps.
MAX_BYTES = 200_000_000
# Letters only, in lower case: "diameter_mm", "physicalDiameter_mm" and "physicaldiameter[mm]".
NAMES = ("diametermm", "physicaldiametermm")
HEADER_WITHIN_LINES = 20
MISSING_WORDS = ("", "nan", "na", "n/a", "#n/a")


def read_diameters_mm(path: Path) -> np.ndarray:
    """One value a row, NaN where there is none."""
    lines = read_text(path, "recording", MAX_BYTES).split("\n")
    try:
        start, delimiter, header = _find_header(path, lines)
        column = next(index for index, name in enumerate(header) if name in NAMES)
        rows = csv.reader(lines[start + 1 :], delimiter=delimiter)
        cells = [(start + 1 + rows.line_num, row) for row in rows if any(cell.strip() for cell in row)]
    except csv.Error as error:
        raise UserError(f"{path} is not a readable table ({error}). Export it again as CSV.") from None
    if column > 0 and sum(_has_digit(row[0]) for _, row in cells) > len(cells) / 2:
        # Where rows start with a frame or a time, one that starts with a word holds units or a total.
        cells = [(line, row) for line, row in cells if _has_digit(row[0])]
    if "eye" in header and len({tuple(row[header.index("eye") :][:1]) for _, row in cells}) > 1:
        raise UserError(f"{path} holds more than one eye. Give a recording of one disc.")
    return np.array([_diameter(path, line, row, column, len(header)) for line, row in cells])


def _has_digit(cell: str) -> bool:
    return any(character.isdigit() for character in cell)


def _find_header(path: Path, lines: list[str]) -> tuple[int, str, list[str]]:
    for (index, line), delimiter in itertools.product(enumerate(lines[:HEADER_WITHIN_LINES]), ",;\t|"):
        header = [re.sub("[^a-z]", "", cell.lower()) for cell in next(csv.reader([line], delimiter=delimiter), [])]
        if len(header) > 1 and (count := sum(name in NAMES for name in header)):
            if count > 1:
                raise UserError(f"{path} has {count} columns of diameters. Keep one.")
            return index, delimiter, header
    raise UserError(f"{path} has no column diameter_mm or physicalDiameter_mm. Give our pupil.csv or PupilEXT's CSV.")


def _diameter(path: Path, line: int, row: list[str], column: int, columns: int) -> float:
    if len(row) <= column or any(cell.strip() for cell in row[columns:]):
        raise UserError(f"{path}: line {line} has {len(row)} cells, but the header {columns}. Mend or remove the line.")
    text = row[column].strip()
    try:
        value = math.nan if text.lower() in MISSING_WORDS else float(text.replace(",", "."))
    except ValueError:
        raise UserError(f"{path}: line {line} has {text!r:.40} for a diameter. Mend or remove the line.") from None
    # PupilEXT writes -1 for a failed frame.
    return value if 0 < value < math.inf else math.nan
