"""The estimator, against scikit-learn's contract, its fits and the command's."""

import pickle
from pathlib import Path
from typing import Any

import apcc
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import linear_model
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from support import command, command_json, script, table

NAMES = ["area", "age", "rooms", "<b>"]


def test_every_check_of_scikit_learn_passes() -> None:
    # Without this variable, which is read at import, one check would be skipped.
    statuses = script("""
import os; os.environ["SCIPY_ARRAY_API"] = "1"
import apcc
from sklearn.utils.estimator_checks import check_dataframe_column_names_consistency, check_estimator
check_dataframe_column_names_consistency("LinearRegression", apcc.LinearRegression())
print(*(result["status"] for result in check_estimator(apcc.LinearRegression())))
""").split()
    assert set(statuses) == {"passed"} and len(statuses) > 50


@pytest.mark.parametrize("alpha", [0.0, 30.0])
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_weighted_fits_of_several_targets_are_scikit_learns(
    alpha: float, fit_intercept: bool
) -> None:
    x, y = table()
    targets, weights = np.column_stack([y, np.sin(y)]), np.arange(len(y)) % 4
    ours = apcc.LinearRegression(alpha=alpha, fit_intercept=fit_intercept, dead=[3])
    theirs = linear_model.Ridge(alpha=alpha, fit_intercept=fit_intercept, solver="svd")
    ours.fit(x, targets, weights)
    theirs.fit(x, targets, weights)
    assert_allclose(ours.coef_, theirs.coef_, rtol=1e-10)
    assert_allclose(ours.predict(x), theirs.predict(x), atol=1e-10)
    assert (ours.standard_errors_ is None) == (alpha > 0)
    assert ours.report_["privacy"] == "perfect" and ours.report_["subtasks_lost"] > 0


@pytest.mark.parametrize(
    ("dtype", "parameters", "flags"),
    [
        (np.float64, {}, []),
        (np.float32, {}, []),
        (np.float64, {"errors": "hc3"}, ["--errors=hc3"]),
        (np.float64, {"alpha": "auto"}, ["--ridge=auto"]),
        (np.float64, {"solver": "cg", "precision": 60}, ["--solver=cg", "--precision=60"]),
    ],
)
def test_a_fit_has_the_commands_bits(
    tmp_path: Path, dtype: Any, parameters: dict[str, Any], flags: list[str]
) -> None:
    x, y = (array.astype(dtype) for array in table())
    np.save(tmp_path / "x.npy", x)
    np.save(tmp_path / "y.npy", y)
    told = command_json("fit", tmp_path / "x.npy", "--labels", tmp_path / "y.npy", *flags)
    for layout in (x, np.asfortranarray(x), np.repeat(x, 2, axis=1)[:, ::2]):
        model = apcc.LinearRegression(**parameters).fit(layout, y)
        assert (model.coef_.tolist(), model.intercept_) == (told["coefficients"], told["intercept"])
        assert (model.alpha_, model.n_iter_) == (told["ridge"], told["iterations"])
        for key in ("standard_errors", "t_values", "p_values", "confidence_intervals"):
            assert np.asarray(getattr(model, key + "_")).tolist() == told[key]


@pytest.mark.parametrize("library", [pd, pl])
def test_a_data_frame_gives_the_commands_table(tmp_path: Path, library: Any) -> None:
    x, y = table()
    columns = {**dict(zip(NAMES, x.T, strict=True)), "price": y}
    columns["street"] = np.array(["a", "b", "c", "d", "e", "f", "g", "h"] * 25)
    pd.DataFrame(columns).to_csv(tmp_path / "homes.csv", index=False)
    frame = library.DataFrame(columns)
    model = apcc.LinearRegression().fit(frame[NAMES], frame["price"], clusters=frame["street"])
    printed = command("fit", tmp_path / "homes.csv", "--target=price", "--cluster=street").stdout
    assert "8 clusters" in printed
    assert str(model.summary()).split("Stragglers")[0] == printed.split("Stragglers")[0]
    assert "&lt;b&gt;" in model.summary()._repr_html_()
    assert model.feature_names_in_.tolist() == NAMES
    with pytest.raises(ValueError, match="same order"):
        model.predict(frame[NAMES[::-1]])


@pytest.mark.parametrize("first", ["fit", "partial_fit"])
def test_batches_add_up_to_the_whole_fit_across_a_pickle(first: str) -> None:
    x, y = table()
    targets, weights = np.column_stack([y, y * y]), np.arange(len(y)) % 3
    model = getattr(apcc.LinearRegression(), first)(x[:50], targets[:50], weights[:50])
    model = pickle.loads(pickle.dumps(model))
    with pytest.raises(ValueError, match="NaN"):
        model.partial_fit(x * np.nan, targets)
    with pytest.raises(ValueError, match="y has the targets"):
        model.partial_fit(x, y)
    with pytest.raises(ValueError, match="y has the targets"):
        model.partial_fit(x, pd.DataFrame(targets, columns=["y1", "y0"]))
    model.partial_fit(x[50:], targets[50:], weights[50:])
    whole = apcc.LinearRegression().fit(x, targets, weights)
    assert_allclose(model.coef_, whole.coef_, rtol=1e-13)
    assert_allclose(model.standard_errors_, np.asarray(whole.standard_errors_), rtol=1e-12)
    assert_array_equal(model.fit(x[:9], y[:9]).coef_, whole.fit(x[:9], y[:9]).coef_)


def test_rows_that_left_no_sums_are_not_forgotten_in_silence() -> None:
    x, y = table()
    model = apcc.LinearRegression(solver="cg").fit(x, y)
    assert not hasattr(model, "partial_fit")
    with pytest.raises(ValueError, match="no sums"):
        model.set_params(solver="normal").partial_fit(x, y)


def test_a_search_over_a_pipeline_chooses_as_it_does_with_ridge() -> None:
    def scores(model: Any) -> Any:
        pipeline = make_pipeline(StandardScaler(), model)
        grid = {pipeline.steps[-1][0] + "__alpha": [0.1, 100]}
        return GridSearchCV(pipeline, grid, cv=3).fit(*table()).cv_results_["mean_test_score"]

    assert_allclose(scores(apcc.LinearRegression()), scores(linear_model.Ridge()), rtol=1e-12)


def test_warnings_name_the_columns_and_the_callers_line() -> None:
    x, y = table()
    frame = pd.DataFrame({"a": x[:, 0], "twice": 2 * x[:, 0]})
    with pytest.warns(apcc.ApccWarning, match='rank is deficient.*"a", "twice"') as caught:
        model = apcc.LinearRegression().fit(frame, y)
    assert caught[0].filename == __file__ and model.rank_ == 2
    assert "rank is deficient" in model.summary()._repr_html_()


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"alpha": -1}, "alpha = -1 is not possible"),
        ({"workers": -3}, "workers = -3 is not possible: use a whole number"),
        ({"workers": 2.5}, "workers = 2.5 is not possible"),
        ({"solver": "qr"}, "solver = 'qr' is not possible: use one of 'normal'"),
        ({"fit_intercept": "no"}, "use True or False"),
        ({"colluders": 10}, "leave no honest worker"),
        ({"errors": "clustered"}, "errors = clustered is not possible"),
    ],
)
def test_a_bad_parameter_is_named_and_leaves_no_stale_fit(
    parameters: dict[str, Any], message: str
) -> None:
    x, y = table()
    model = apcc.LinearRegression().fit(x, y).set_params(**parameters)
    with pytest.raises(ValueError, match=message):
        model.fit(x, y)
    with pytest.raises(NotFittedError):
        model.predict(x)


def test_input_that_would_be_misread_is_refused() -> None:
    (x, y), model = table(), apcc.LinearRegression()
    with pytest.raises(TypeError, match=r"sparse input is not supported.*X\.toarray"):
        model.fit(sparse.csr_array(x), y)
    with pytest.raises(ValueError, match="masked entries"):
        model.fit(np.ma.masked_greater(x, 9), y)
    with pytest.raises(ValueError, match="expected 200, found 199"):
        model.fit(x, y[1:])
    for missing in (None, np.nan, pd.NA):
        labels: Any = ["a", "b", "c", missing] * 50
        with pytest.raises(ValueError, match="missing label"):
            model.fit(x, y, clusters=labels)
    x[17, 2] = np.inf
    with pytest.raises(ValueError, match=r"x holds inf at index \[17, 2\]"):
        model.fit(x, y)
