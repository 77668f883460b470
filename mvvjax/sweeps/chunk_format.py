"""Rows and labels as the JSON of a chunk file.

Up to version 3, "rows" was a list with a list for each draw. Now it has each column's bytes, compressed.
"""

import base64
import zlib
from typing import Any

import numpy as np

from mvvjax.model.status import Status
from mvvjax.sweeps.labels import STORED_TYPES, Labels
from mvvjax.sweeps.rows import NUMBERS, OF_THE_PLAN, Rows, rows_from

_COLUMN_TYPES = {"status": "u1"} | dict.fromkeys((*NUMBERS, *OF_THE_PLAN), "<f8")
_LISTED_COLUMNS = ("status", *NUMBERS, "note", "unserved_share")


def stored_rows(rows: Rows) -> dict[str, Any]:
    columns = {name: _encoded(getattr(rows, name), dtype) for name, dtype in _COLUMN_TYPES.items()}
    return columns | {"note": [[place, rows.note[place]] for place in np.flatnonzero(rows.note).tolist()]}


def rows_in(stored: dict[str, Any], draws: range) -> Rows:
    if isinstance(rows := stored["rows"], list):
        whole = ([Status[status], *rest, 0.0][: len(_LISTED_COLUMNS)] for status, *rest in rows)
        return rows_from(draws, dict(zip(_LISTED_COLUMNS, zip(*whole, strict=True), strict=True)))
    notes = np.full(len(draws), "", object)
    for place, note in rows["note"]:
        notes[place] = note
    columns = {name: _decoded(rows[name], dtype) for name, dtype in _COLUMN_TYPES.items() if name in rows}
    return rows_from(draws, columns | {"note": notes})


def stored_labels(labels: Labels) -> dict[str, Any]:
    return {name: _encoded(array, STORED_TYPES[name]) for name, array in labels.items()}


def label_in(stored: dict[str, Any], name: str) -> np.ndarray:
    return _decoded(stored["labels"][name], STORED_TYPES[name])


def _encoded(array: np.ndarray, dtype: str) -> dict[str, Any]:
    # Labels are mostly runs of zeros, which zlib's quickest level finds as well as any.
    data = zlib.compress(np.ascontiguousarray(array, dtype).data, level=1)
    return {"shape": list(array.shape), "zlib": base64.b64encode(data).decode()}


def _decoded(stored: dict[str, Any], dtype: str) -> np.ndarray:
    return np.frombuffer(zlib.decompress(base64.b64decode(stored["zlib"])), dtype).reshape(stored["shape"])
