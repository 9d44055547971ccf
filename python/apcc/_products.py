"""Products and functions of arrays, computed by workers that see only encoded data."""

import json
from collections.abc import Sequence
from typing import Any, Literal, TypedDict, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from apcc import _native
from apcc._arrays import Floats, floats
from apcc._results import warn

# The bits of precision of a `float32`.
FLOAT32_BITS = 24


class Settings(TypedDict, total=False):
    """The engine's settings, which mean what the command's flags of the same names do."""

    workers: int
    colluders: int
    tolerate: int
    sets: int | None
    blocks: int | None
    partition: Sequence[int] | None
    scheme: Literal["apcc", "lcc", "lcc-mmc", "bacc", "uncoded"]
    arithmetic: Literal["field", "f64", "f32"] | None
    precision: int | None
    tolerance: float | None
    mask_scale: float
    device: Literal["auto", "gpu", "cpu"]
    device_memory: int | None
    cancel: bool
    dead: Sequence[int]
    corrupt: Sequence[int]
    seed: int | None
    wait: int | None
    decoder: Literal["spline", "berrut"] | None


# A result and the report of its run.
WithReport = tuple[Floats, dict[str, Any]]


@overload
def matmul(
    a: ArrayLike, b: ArrayLike, *, report: Literal[False] = False, **settings: Unpack[Settings]
) -> Floats: ...
@overload
def matmul(
    a: ArrayLike, b: ArrayLike, *, report: Literal[True], **settings: Unpack[Settings]
) -> WithReport: ...
def matmul(
    a: ArrayLike, b: ArrayLike, *, report: bool = False, **settings: Unpack[Settings]
) -> Floats | WithReport:
    """Computes `a @ b` of two matrices or vectors, on workers that learn nothing of either.

    The settings are the command's: `workers=10`, `colluders=1`, `tolerate=1`, `device="auto"` and
    so on. With `report=True` the result comes in a pair with a dictionary that describes the run.
    """
    left = _checked_floats(a, "a", (1, 2))
    right = _checked_floats(b, "b", (1, 2))
    columns = right if right.ndim == 2 else right[:, np.newaxis]
    computed = _native.matmul(dict(settings), np.atleast_2d(left), columns)
    values, run = _finish(computed, [left, right], settings)
    values = values.reshape(left.shape[:-1] + right.shape[1:])
    return (values, run) if report else values


@overload
def evaluate(
    data: ArrayLike,
    function: str | ArrayLike,
    *,
    report: Literal[False] = False,
    **settings: Unpack[Settings],
) -> Floats: ...
@overload
def evaluate(
    data: ArrayLike,
    function: str | ArrayLike,
    *,
    report: Literal[True],
    **settings: Unpack[Settings],
) -> WithReport: ...
def evaluate(
    data: ArrayLike,
    function: str | ArrayLike,
    *,
    report: bool = False,
    **settings: Unpack[Settings],
) -> Floats | WithReport:
    """Computes a function of a matrix, or of each block of an array of blocks × rows × columns.

    These are exact and private: "gram", "power:n", "poly:c0,c1,…" of each entry, and, given a
    matrix, the product with it, which the workers see. These are approximate, and only masked:
    "sigmoid", "tanh", "relu", "exp", "sin" and "wgsl:FILE". The settings and `report` are as for
    `matmul`.
    """
    array = _checked_floats(data, "data", (2, 3))
    argument = (
        function if isinstance(function, str) else _checked_floats(function, "function", (2,))
    )
    values, run = _finish(_native.evaluate(dict(settings), array, argument), [array], settings)
    return (values, run) if report else values


def _checked_floats(values: object, name: str, dimensions: tuple[int, ...]) -> Floats:
    """Returns the values as floats, and refuses a number of dimensions that is not listed."""
    array = floats(values, name)
    if array.ndim not in dimensions:
        allowed = " or ".join(map(str, dimensions))
        raise ValueError(f"{name} has the shape {array.shape}, and must have {allowed} dimensions")
    return array


def _finish(computed: "_native.Computed", inputs: list[Floats], settings: Settings) -> WithReport:
    """Raises the job's warnings, and returns its result and report.

    The result is `float32` if all inputs were, and no setting asked for more precision.
    """
    warn(computed["warnings"], depth=2)
    values: Floats = computed["values"]
    needs_float64 = (
        settings.get("arithmetic") == "f64" or (settings.get("precision") or 0) > FLOAT32_BITS
    )
    if not needs_float64 and all(array.dtype == np.float32 for array in inputs):
        try:
            with np.errstate(over="raise", under="ignore"):
                values = values.astype(np.float32)
        except FloatingPointError:
            raise OverflowError(
                "the result is too large for float32: pass precision=53 to get float64"
            ) from None
    return values, {**json.loads(computed["run"]), "warnings": computed["warnings"]}
