"""Splits a pandas or Polars data frame into the numbers, categories and ids of a study."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from apcc._arrays import is_missing


@dataclass
class Frame:
    """A data frame as the compiled part reads it.

    `names` has the name of each column of `numbers`. Each of `categories` is a column's name and
    its text in every row. `ids` has the id by which each row is matched with other owners' rows.
    """

    names: list[str]
    numbers: NDArray[np.float64]
    categories: list[tuple[str, list[str]]]
    ids: list[str] | None


def split_frame(frame: Any, id: str | None) -> Frame:
    """Sorts the columns by their types. It guesses nothing from text, and drops no row."""
    if not hasattr(frame, "columns"):
        raise TypeError(f"a pandas or Polars data frame is needed, not {type(frame).__name__}")
    names = list(frame.columns)
    if len(set(map(str, names))) < len(names):
        raise ValueError("two columns have the same name")
    if id is not None and id not in names:
        raise ValueError(f"there is no column {id!r} of ids")
    numbers = {}
    categories = []
    for name in (name for name in names if name != id):
        values = np.asarray(frame[name])
        is_categorical = str(frame[name].dtype) == "category"
        if values.dtype.kind in "biuf" and not is_categorical:
            numbers[str(name)] = values
            continue
        cells = _as_text(frame[name], name)
        if not is_categorical and not all(isinstance(value, str) for value in values):
            raise TypeError(f"the column {name!r} holds neither numbers nor text: convert it")
        categories.append((str(name), cells))
    matrix = np.empty((len(frame), len(numbers)))
    for index, values in enumerate(numbers.values()):
        matrix[:, index] = values
    return Frame(list(numbers), matrix, categories, None if id is None else _as_text(frame[id], id))


def _as_text(column: Any, name: object) -> list[str]:
    """Returns each cell as a string, and refuses a missing one."""
    cells = column.to_list()
    for row, cell in enumerate(cells):
        if is_missing(cell):
            raise ValueError(f"the column {name!r} has no value at index {row}: leave that row out")
    return [str(cell) for cell in cells]
