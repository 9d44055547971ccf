"""Converts input to what the compiled part reads in place: aligned `float32` or `float64`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]


def check_dense(values: object, name: str) -> None:
    """Refuses sparse matrices and masked entries, which NumPy would convert wrongly."""
    if hasattr(values, "nnz"):
        raise TypeError(
            f"{name} is sparse, and sparse input is not supported: masks fill every entry of a "
            f"share, so zeros save nothing. Pass {name}.toarray()"
        )
    if isinstance(values, np.ma.MaskedArray) and np.ma.getmaskarray(values).any():
        raise ValueError(f"{name} has masked entries: fill them, or leave their rows out")


def floats(values: object, name: str) -> Floats:
    """Returns the values as floats, and copies only those of another type or misaligned."""
    check_dense(values, name)
    array = np.asarray(values)
    # These kinds are booleans, integers, floats, and the objects of a frame with mixed columns.
    if array.dtype.kind not in "biufO":
        raise TypeError(f"{name} must hold real numbers, and has the type {array.dtype}")
    is_single = array.dtype.kind == "f" and array.dtype.itemsize <= 4
    return np.require(array, np.float32 if is_single else np.float64, ["ALIGNED"])


def is_missing(label: object) -> bool:
    """Returns whether a cell is None, NaN or another marker of a missing value."""
    # NaN is not equal to itself, and pandas' NA refuses to say whether it is.
    try:
        return label is None or bool(label != label)
    except TypeError:
        return True
