"""One exact regression on the data frames of several owners, who show them to nobody.

Each owner splits its frame into shares, one encrypted file for each worker. Each worker combines
its shares into a result, and the analyst fits from the results.

Each function is the step of `apcc study` with its name, and returns what that prints with `--json`.
The files are the same, so each party may use Python or the command. `key` is the path of the
acting party's secret key. A step that is refused raises `ValueError`.
"""

import json
import os
from collections.abc import Iterable, Sequence
from typing import Any, Literal

from apcc import _native
from apcc._drivers import quiet_drivers
from apcc._frames import split_frame
from apcc._results import Summary, warn

__all__ = ["create", "describe", "fit", "inspect", "key", "share", "work"]

File = str | os.PathLike[str]


def key(name: File) -> dict[str, Any]:
    """Makes a party's key pair. Every party needs one.

    It writes the public key NAME.pub, which goes to the others. The secret key NAME.key stays with
    you, as does its ledger NAME.runs, which records the shares that the key has worked on.
    """
    return _parse_and_warn(_native.create_key(name))


def describe(
    frame: Any,
    *,
    key: File,
    output: File,
    id: str | None = None,
    list_ids: bool = False,
    min_count: int | None = None,
) -> dict[str, Any]:
    """Publishes the columns, levels and number of rows of an owner's pandas or Polars frame.

    Columns of text and categoricals become categories. Owners of columns match their rows by the
    column `id`, or else by their order. `min_count`, by default 5, is the fewest rows in a level.

    A missing `id` is noted in the result's `warnings`. It raises no `ApccWarning` yet, since a
    study by rows needs no ids; `create`, `share` and `fit` raise one if rows are paired by order.
    """
    report = _native.describe(split_frame(frame, id), key, output, list_ids, min_count)
    key_warnings = _listed(report.pop("key_warning") or ())
    warn(key_warnings, depth=1)
    report["warnings"] += key_warnings
    return {**report, "output": os.fspath(output)}


def create(
    *,
    split: Literal["columns", "rows"],
    owners: Iterable[File],
    workers: Iterable[File],
    analyst: File,
    target: str,
    output: File,
    colluders: int | None = None,
    tolerate: int | None = None,
    precision: int | None = None,
    merge_levels: str | Sequence[str] = (),
    keep_levels: str | Sequence[str] = (),
) -> dict[str, Any]:
    """Writes the analyst's study file, from the owners' descriptions and the public keys.

    Where owners of rows spell a level differently, as with "Yes" and "yes", its column must be
    among `merge_levels`, which makes one level of them, or among `keep_levels`.
    """
    inputs = {
        "owners": _listed(owners),
        "workers": _listed(workers),
        "analyst": analyst,
        "target": str(target),
        "merge_levels": _column_names(merge_levels),
        "keep_levels": _column_names(keep_levels),
    }
    options = {"split": split, "colluders": colluders, "tolerate": tolerate, "precision": precision}
    return _parse_and_warn(_native.create_study(inputs, options, output))


def share(
    study: File,
    frame: Any,
    *,
    key: File,
    trust: File,
    output: File | None = None,
    id: str | None = None,
    with_owners: str | Sequence[str] | None = None,
    dry_run: bool = False,
) -> dict[str, Any]:
    """Writes an owner's encrypted share for each worker into the folder `output`.

    `frame` and `id` must be those that were described. The folder `trust` has the public keys that
    the other parties gave you themselves. With `with_owners`, it goes on only if the other owners
    are exactly those, and trusted. The result's `other_owners`, `disclosure` and `warnings` say who
    learns what. It never asks, so read them first with `dry_run`, which writes nothing.
    """
    if output is None and not dry_run:
        raise TypeError("share() needs a folder as `output`, or `dry_run=True`")
    report = _native.share(
        {"study": study, "key": key},
        split_frame(frame, id),
        trust,
        None if with_owners is None else _listed(with_owners),
        None if dry_run else output,
    )
    warn(report["warnings"], depth=1)
    return report


def work(
    study: File,
    shares: Iterable[File],
    *,
    key: File,
    output: File,
    device: Literal["auto", "gpu", "cpu"] = "auto",
) -> dict[str, Any]:
    """Combines a share from every owner into a worker's result, encrypted for the analyst."""
    party = {"study": study, "key": key}
    with quiet_drivers():
        report = _native.work(party, _listed(shares), {"device": device}, output)
    return _parse_and_warn(report)


def fit(
    study: File,
    results: Iterable[File],
    *,
    key: File,
    target: str | Sequence[str] = (),
    features: Sequence[str] = (),
    drop: Sequence[str] = (),
    alpha: float | Literal["auto"] = 0.0,
    fit_intercept: bool = True,
    output: File | None = None,
) -> Summary:
    """Fits any model on the study's columns, with the analyst's key.

    Give all results, since spare ones are a check. `output` saves the model for `apcc predict`.
    """
    report = _native.fit_study(
        {"study": study, "key": key},
        _listed(results),
        {"targets": _listed(target), "features": _listed(features), "drop": _listed(drop)},
        {"alpha": alpha, "fit_intercept": fit_intercept},
        output,
    )
    summary = Summary(report["text"], json.loads(report["json"]))
    warn([*_listed(report["key_warning"] or ()), *summary.json["warnings"]], depth=1)
    return summary


def inspect(study: File, file: File, *, key: File, dump: File | None = None) -> dict[str, Any]:
    """Tests a share or a result with its recipient's key, and reports what it holds."""
    report, key_warning = _native.inspect({"study": study, "key": key}, file, dump)
    warn(_listed(key_warning or ()), depth=1)
    return _parse_and_warn(report)


def _parse_and_warn(text: str) -> dict[str, Any]:
    """Parses a step's JSON, and raises its warnings at the line that called the step."""
    report: dict[str, Any] = json.loads(text)
    warn(report.get("warnings", ()), depth=2)
    return report


def _column_names(columns: object) -> list[str]:
    """Lists none, one or several columns by name. A data frame's labels need not be strings."""
    if columns is None:
        return []
    is_several = isinstance(columns, Iterable) and not isinstance(columns, str)
    return [str(column) for column in _listed(columns if is_several else [columns])]


def _listed(items: Any) -> list[Any]:
    """Returns the items as a list. A single name or path becomes a list of one item."""
    return [items] if isinstance(items, str | os.PathLike) else list(items)
