"""The scikit-learn estimator. It checks and names the input, and the library does the rest."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted, validate_data

from apcc import _native
from apcc._arrays import Floats, check_dense, floats, is_missing
from apcc._results import Summary, warn

# The parameters that say what is fitted. All others are the engine's.
MODEL_PARAMETERS = ("alpha", "fit_intercept", "errors", "solver", "max_iter")

# The options for scikit-learn's validation. It converts other types to the first one listed. It
# need not look for values that are not finite, since the library does so as it reads them.
VALIDATION = {"dtype": [np.float64, np.float32], "ensure_all_finite": False}


@dataclass
class Table:
    """One call's input, as the compiled part reads it. `y` has a column for each target."""

    x: Floats
    y: Floats
    weights: Floats | None
    clusters: NDArray[np.uint64] | None
    features: list[str]
    targets: list[str]
    has_target_axis: bool
    """Whether the user's `y` was 2-D, so that the estimates get a first axis for the targets."""


def _supports_partial_fit(model: "LinearRegression") -> bool:
    if model.solver != "normal" or model.errors != "classical":
        raise AttributeError(
            "partial_fit keeps sums and no rows, so it needs solver='normal' and errors='classical'"
        )
    return True


class LinearRegression(MultiOutputMixin, RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """Least squares, on workers that see only shares: encoded data with random masks mixed in.

    It minimizes ``‖Xw + b − y‖² + alpha · ‖w‖²``. The sums are exact, so the fit has the same bits
    whichever workers answer. The workers are simulated in this process.

    Parameters
    ----------
    workers : int, default=10
        The number of workers.
    colluders : int, default=1
        How many of them may pool what they see, and still learn nothing.
    alpha : float or "auto", default=0.0
        The ridge penalty. "auto" takes the one with the least generalized cross-validation error.
    fit_intercept : bool, default=True
        Whether to fit `b`.
    errors : {"classical", "hc1", "hc3", "clustered"}, default="classical"
        The kind of standard errors. Giving `fit` clusters makes classical ones clustered.
    solver : {"normal", "cg", "gd"}, default="normal"
        One round for a Gram matrix, or one round a step. Only "normal" gives standard errors.
    max_iter : int, optional
        The steps after which "cg" and "gd" fail. By default 2,000, and 2 for each feature.
    tolerate : int, default=1
        How many dead workers the plan must survive.
    arithmetic : {"field", "f64", "f32"}, default="field"
        Only the field is exact and private. Floats are masked, which leaks.
    precision : int, optional
        The bits of fixed point in the field. By default 53, or 24 for `float32` input.
    device : {"auto", "gpu", "cpu"}, default="auto"
        Where the work runs.
    dead, corrupt : sequence of int, optional
        Workers, from 0, that never answer, or that answer wrongly, to try the code and its checks.
    seed : int, optional
        Seeds the simulated delays, never the masks.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        With a 2-D `y`, this and every attribute down to `alpha_` gain a first axis for the targets.
    intercept_ : float
        0.0 if none was fitted.
    standard_errors_, t_values_, p_values_ : ndarray or None
        The intercept's comes first, if one was fitted. None with a ridge or an iterative solver.
    confidence_intervals_ : ndarray or None
        The lower and upper end at 95%, in a row for each standard error.
    alpha_ : float
        The ridge that was given or chosen.
    rank_ : int or None
        The rank of the columns, the intercept's included. Only "normal" finds it.
    n_iter_ : int
        The most steps that a target took, or 1 for "normal".
    report_ : dict
        How the last call ran: the keys of the command's `run`, and `warnings`.
    n_features_in_, feature_names_in_
        As for every estimator.
    """

    def __init__(
        self,
        *,
        workers: int = 10,
        colluders: int = 1,
        alpha: float | Literal["auto"] = 0.0,
        fit_intercept: bool = True,
        errors: Literal["classical", "hc1", "hc3", "clustered"] = "classical",
        solver: Literal["normal", "cg", "gd"] = "normal",
        max_iter: int | None = None,
        tolerate: int = 1,
        arithmetic: Literal["field", "f64", "f32"] = "field",
        precision: int | None = None,
        device: Literal["auto", "gpu", "cpu"] = "auto",
        dead: Sequence[int] | None = None,
        corrupt: Sequence[int] | None = None,
        seed: int | None = None,
    ) -> None:
        self.workers = workers
        self.colluders = colluders
        self.alpha = alpha
        self.fit_intercept = fit_intercept
        self.errors = errors
        self.solver = solver
        self.max_iter = max_iter
        self.tolerate = tolerate
        self.arithmetic = arithmetic
        self.precision = precision
        self.device = device
        self.dead = dead
        self.corrupt = corrupt
        self.seed = seed

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        clusters: ArrayLike | None = None,
    ) -> Self:
        """Fits `y`, or each of its columns, to the columns of `X`.

        A row of `sample_weight` 0 is left out. `clusters` has a label for each row, for clustered
        standard errors. After an error the estimator is not fitted.
        """
        for name in [name for name in vars(self) if name.endswith("_") and name[0] != "_"]:
            delattr(self, name)
        table = self._table(X, y, sample_weight)
        engine, model = self._settings()
        if clusters is not None:
            if self.errors in ("hc1", "hc3"):
                raise ValueError(f"errors={self.errors!r} takes no clusters: leave one of them out")
            table.clusters = _cluster_numbers(clusters)
            if self.errors == "classical":
                model["errors"] = "clustered"
        self._store_fit(_native.fit(engine, model, table), table)
        return self

    @available_if(_supports_partial_fit)  # type: ignore[untyped-decorator]
    def partial_fit(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Fits these rows together with all that the estimator has seen, in one round.

        It keeps exact sums, so this is a whole fit and no step toward one. After an error the
        estimator is unchanged.
        """
        table = self._table(X, y, sample_weight)
        earlier = None
        if self.__sklearn_is_fitted__():
            earlier = self._moments
            if earlier is None:
                raise ValueError(
                    "fit kept no sums to add to, since its table was wide or its solver iterative: "
                    "give all rows to partial_fit of a new estimator"
                )
            targets = np.atleast_1d(self._summary.json["target"]).tolist()
            is_misnamed = hasattr(y, "columns") and table.targets != targets
            if is_misnamed or len(table.targets) != len(targets):
                raise ValueError(f"y has the targets {table.targets}, and had {targets} before")
            table.targets = targets
            table.has_target_axis = self.coef_.ndim == 2
        self._store_fit(_native.partial_fit(*self._settings(), table, earlier), table)
        return self

    def predict(self, X: ArrayLike) -> Floats:
        """Returns the fitted value of each row, computed here and not by the workers."""
        check_is_fitted(self)
        check_dense(X, "X")
        x = validate_data(self, X, reset=False, dtype=VALIDATION["dtype"])
        predictions: Floats = x @ self.coef_.T + self.intercept_
        return predictions

    def summary(self) -> Summary:
        """Returns the table that `apcc fit` prints, with its JSON."""
        check_is_fitted(self)
        return self._summary

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "coef_")

    def _settings(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Returns the parameters of the engine, and those of the model."""
        engine = {name: getattr(self, name) for name in LinearRegression._get_param_names()}
        model = {name: engine.pop(name) for name in MODEL_PARAMETERS}
        return engine, model

    def _table(self, X: object, y: object, sample_weight: ArrayLike | None) -> Table:
        """Validates the input as scikit-learn does, and names its columns."""
        check_dense(X, "X")
        check_dense(y, "y")
        x, values = validate_data(
            self,
            X,
            y,
            reset=not self.__sklearn_is_fitted__(),
            validate_separately=(VALIDATION, {**VALIDATION, "ensure_2d": False}),
        )
        columns = floats(values if values.ndim == 2 else values[:, np.newaxis], "y")
        numbered = (f"x{index}" for index in range(x.shape[1]))
        return Table(
            x=floats(x, "X"),
            y=columns,
            weights=None if sample_weight is None else _weights(sample_weight, len(x)),
            clusters=None,
            features=list(getattr(self, "feature_names_in_", numbered)),
            targets=_target_names(y, columns.shape[1]),
            has_target_axis=values.ndim == 2,
        )

    def _store_fit(self, fitted: "_native.Fitted", table: Table) -> None:
        """Sets the fitted attributes from what the compiled part returned."""

        def gather(key: str) -> Any:
            """Returns one estimate: of all targets if `y` was 2-D, and else of the only one."""
            values = [model[key] for model in fitted["models"]]
            if values[0] is None:
                return None
            if table.has_target_axis:
                return np.array(values)
            return np.array(values[0]) if isinstance(values[0], list) else values[0]

        report = json.loads(fitted["json"])
        # A filter may turn a warning into an error, and then nothing must have changed.
        warn(report["warnings"], depth=2)
        self.coef_: NDArray[np.float64] = gather("coefficients")
        self.intercept_: float | NDArray[np.float64] = gather("intercept")
        self.standard_errors_: NDArray[np.float64] | None = gather("standard_errors")
        self.t_values_: NDArray[np.float64] | None = gather("t_values")
        self.p_values_: NDArray[np.float64] | None = gather("p_values")
        self.confidence_intervals_: NDArray[np.float64] | None = gather("confidence_intervals")
        self.alpha_: float | NDArray[np.float64] = gather("ridge")
        self.rank_: int | None = report["rank"]
        self.n_iter_ = int(np.max(gather("iterations")))
        self.report_: dict[str, Any] = {**report["run"], "warnings": report["warnings"]}
        self._summary: Summary = Summary(fitted["text"], report)
        self._moments: bytes | None = fitted["moments"]


# Pickles then name the public place of the class, which later releases keep.
LinearRegression.__module__ = "apcc"


def _target_names(y: object, count: int) -> list[str]:
    """Returns the names in a data frame or a series, and else y, or y0, y1 and so on."""
    name = getattr(y, "name", None)
    if hasattr(y, "columns"):
        return [str(column) for column in y.columns]
    if count == 1:
        return [name if isinstance(name, str) and name else "y"]
    return [f"y{index}" for index in range(count)]


def _weights(sample_weight: ArrayLike, rows: int) -> Floats:
    weights = floats(sample_weight, "sample_weight").astype(np.float64, copy=False)
    if weights.ndim == 0:
        weights = np.broadcast_to(weights, rows)
    if weights.shape != (rows,):
        raise ValueError(f"sample_weight has the shape {weights.shape}, and must have {(rows,)}")
    if not weights.any():
        raise ValueError("sample_weight is zero for every row, which leaves nothing to fit")
    return weights


def _cluster_numbers(clusters: ArrayLike) -> NDArray[np.uint64]:
    """Returns a number for each row. Rows with the same label get the same number."""
    labels = np.asarray(clusters, dtype=object)
    if labels.ndim != 1:
        raise ValueError(f"clusters has the shape {labels.shape}, and must have a label a row")
    numbers: dict[object, int] = {}
    numbered = [numbers.setdefault(label, len(numbers)) for label in labels.tolist()]
    if any(map(is_missing, numbers)):
        raise ValueError("clusters has a missing label: leave such rows out, or name their cluster")
    return np.array(numbered, np.uint64)
