"""The arrays that `sweep.keep` stores for each draw, and their form in a chunk file."""

import base64
import zlib
from typing import Any

import numpy as np

# Each is a [K, N] field of a solution, with the type that it is stored in.
STORED_TYPES = {"y": "u1", "multipliers": "<f8"}
KEEPABLE = tuple(STORED_TYPES)

Labels = dict[str, np.ndarray]  # with the draws first


def encoded(labels: Labels) -> dict[str, Any]:
    return {
        name: {
            "shape": list(array.shape),
            "zlib": base64.b64encode(zlib.compress(array.astype(STORED_TYPES[name]).tobytes())).decode(),
        }
        for name, array in labels.items()
    }


def decoded(name: str, stored: dict[str, Any]) -> np.ndarray:
    data = zlib.decompress(base64.b64decode(stored["zlib"]))
    return np.frombuffer(data, STORED_TYPES[name]).reshape(stored["shape"])
