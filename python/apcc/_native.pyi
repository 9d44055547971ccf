"""The types of the compiled part of the package, whose source is in python/src."""

from os import PathLike
from typing import Any, Protocol, TypedDict

import numpy as np
from numpy.typing import NDArray

VERSION: str

_File = str | PathLike[str]

class Table(Protocol):
    x: NDArray[np.floating[Any]]
    y: NDArray[np.floating[Any]]
    weights: NDArray[np.floating[Any]] | None
    clusters: NDArray[np.uint64] | None
    features: list[str]
    targets: list[str]

class Frame(Protocol):
    names: list[str]
    numbers: NDArray[np.float64]
    categories: list[tuple[str, list[str]]]
    ids: list[str] | None

class Fitted(TypedDict):
    models: list[dict[str, Any]]
    text: str
    json: str
    moments: bytes | None

class Computed(TypedDict):
    values: NDArray[np.float64]
    run: str
    warnings: list[str]

def command(words: list[str]) -> int: ...
def fit(engine: dict[str, Any], regression: dict[str, Any], table: Table) -> Fitted: ...
def partial_fit(
    engine: dict[str, Any], regression: dict[str, Any], table: Table, earlier: bytes | None
) -> Fitted: ...
def matmul(
    engine: dict[str, Any], left: NDArray[np.floating[Any]], right: NDArray[np.floating[Any]]
) -> Computed: ...
def evaluate(
    engine: dict[str, Any],
    input: NDArray[np.floating[Any]],
    function: str | NDArray[np.floating[Any]],
) -> Computed: ...
def plan(job: dict[str, Any]) -> str: ...
def simulate(job: dict[str, Any], options: dict[str, Any]) -> str: ...
def devices() -> list[str]: ...
def create_key(name: _File) -> str: ...
def create_study(inputs: dict[str, Any], options: dict[str, Any], output: _File) -> str: ...
def work(
    party: dict[str, _File], shares: list[_File], options: dict[str, Any], output: _File
) -> str: ...
def inspect(party: dict[str, _File], file: _File, dump: _File | None) -> tuple[str, str | None]: ...
def describe(
    frame: Frame, key: _File, output: _File, list_ids: bool, min_count: int | None
) -> dict[str, Any]: ...
def share(
    party: dict[str, _File],
    frame: Frame,
    trust: _File,
    with_owners: list[str] | None,
    output: _File | None,
) -> dict[str, Any]: ...
def fit_study(
    party: dict[str, _File],
    results: list[_File],
    columns: dict[str, list[str]],
    regression: dict[str, Any],
    output: _File | None,
) -> dict[str, Any]: ...
