"""Writes a recording's samples as the run goes: pupil.csv and pupil.h5."""

import contextlib
import csv
import json
import math
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from .columns import FORMAT_VERSION, Column
from .run_file import CSV_NAME, HDF5_NAME

CHUNK_ROWS = 1024
METADATA_CACHE_BYTES = 256 * 1024
# Integers have no NaN, and nanosecond ticks need more digits than a float has.
NO_TICKS = np.iinfo(np.int64).min
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")

Row = dict[str, Any]


class RecordingWriter:
    """Each `append` leaves both files complete, so a killed process loses only rows that it had not passed in."""

    def __init__(self, folder: Path, columns: list[Column]) -> None:
        self._folder, self._columns = folder, columns
        self._rows = 0
        with contextlib.ExitStack() as stack:
            self._text = stack.enter_context((folder / CSV_NAME).open("x", encoding="utf-8", newline=""))
            self._csv = csv.writer(self._text, lineterminator="\n")
            self._csv.writerow(column.name for column in columns)
            # No lock, so that it can be copied meanwhile; no chunk cache, so that memory stays flat.
            self._hdf5 = stack.enter_context(h5py.File(folder / HDF5_NAME, "x", locking=False, rdcc_nbytes=0))
            _limit_cache(self._hdf5)
            self._hdf5.attrs.update(format="pupilflow recording", format_version=FORMAT_VERSION)
            group = self._hdf5.create_group("samples", track_order=True)
            self._datasets = [_create_dataset(group, column) for column in columns]
            self._files = stack.pop_all()

    @property
    def in_place(self) -> bool:
        return (self._folder / CSV_NAME).exists() and (self._folder / HDF5_NAME).exists()

    def describe(self, provenance: dict[str, Any]) -> None:
        self._hdf5.attrs["provenance"] = json.dumps(provenance)
        self._flush()

    def append(self, rows: list[Row]) -> None:
        if not rows:
            return
        values = [[row.get(column.name) for row in rows] for column in self._columns]
        self._csv.writerows(zip(*map(_as_text, self._columns, values), strict=True))
        self._text.flush()
        for dataset, column, cells in zip(self._datasets, self._columns, values, strict=True):
            dataset.resize((self._rows + len(rows),))
            # Text is empty until written, and even empty text takes room once it is.
            if column.kind != "text" or any(cells):
                dataset[self._rows :] = _as_array(column, cells)
        self._flush()
        self._rows += len(rows)

    def close(self) -> None:
        self._files.close()

    def _flush(self) -> None:
        self._text.flush()
        self._hdf5.flush()


def _limit_cache(file: h5py.File) -> None:
    """HDF5 keeps the text that it has written in its metadata cache, which would grow for hours."""
    config = file.id.get_mdc_config()
    config.set_initial_size = True
    config.min_size = config.initial_size = config.max_size = METADATA_CACHE_BYTES
    file.id.set_mdc_config(config)


def _create_dataset(group: h5py.Group, column: Column) -> h5py.Dataset:
    dataset = group.create_dataset(column.name, (0,), _dtype(column), maxshape=(None,), chunks=(CHUNK_ROWS,))
    dataset.attrs.update(units=column.unit, description=column.description)
    if column.kind == "ticks":
        dataset.attrs["missing_value"] = NO_TICKS
    return dataset


def _dtype(column: Column) -> np.dtype:
    if column.kind == "text":
        return h5py.string_dtype()
    if column.kind.startswith("S"):
        return h5py.string_dtype(length=int(column.kind[1:]))
    return np.dtype("i8" if column.kind == "ticks" else column.kind)


def _as_array(column: Column, cells: list[Any]) -> np.ndarray:
    if _is_text(column):
        cells = [_unicode(cell).encode() for cell in cells]
    elif column.kind == "ticks":
        cells = [NO_TICKS if cell is None else cell for cell in cells]
    return np.array(cells, _dtype(column))


def _as_text(column: Column, cells: list[Any]) -> list[str]:
    if _is_text(column):
        # A spreadsheet would run a file name such as "=1+1.png" as a formula.
        return ["'" + text if text.startswith(FORMULA_STARTS) else text for text in map(_unicode, cells)]
    if column.kind == "f8":
        return ["" if cell is None or math.isnan(cell) else f"{cell:.{column.decimals}f}" for cell in cells]
    return ["" if cell is None else str(cell) for cell in cells]


def _is_text(column: Column) -> bool:
    return column.kind == "text" or column.kind.startswith("S")


def _unicode(cell: str | None) -> str:
    return (cell or "").encode(errors="replace").decode()
