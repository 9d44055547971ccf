"""Prints tests/fixtures/statsmodels.jsonl: what statsmodels makes of the wine and housing tables.

Usage: certify_statistics.py FOLDER, where FOLDER has the reference data.
"""

import itertools
import json
import sys
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import statsmodels.api as sm


class Table(NamedTuple):
    """A file and its columns, from 0. All before the target are the features."""

    file: str
    delimiter: str
    target: int
    weights: int
    clusters: int


TABLES = [Table("winequality-red.csv", ";", 11, 9, 5), Table("housing.csv", ",", 8, 6, 2)]
COVARIANCES = {"Classical": "nonrobust", "Hc1": "HC1", "Hc3": "HC3", "Clustered": "cluster"}


def certify(folder: Path, table: Table, weighted: bool, errors: str) -> dict[str, Any]:
    columns = range(table.target + 1)
    values = np.genfromtxt(
        folder / table.file, delimiter=table.delimiter, skip_header=1, usecols=columns
    )
    values = values[~np.isnan(values).any(axis=1)]
    weights = values[:, table.weights] if weighted else 1.0
    groups = np.unique(values[:, table.clusters], return_inverse=True)[1]
    options = {"groups": groups} if errors == "Clustered" else None
    # On the raw columns, statsmodels' own rounding reaches the ninth digit of some p values. So it
    # fits standardized ones, and tests the combinations that are the raw coefficients.
    means, deviations = values[:, :-1].mean(axis=0), values[:, :-1].std(axis=0)
    design = sm.add_constant((values[:, :-1] - means) / deviations)
    to_raw = np.diag(np.append(1.0, 1.0 / deviations))
    to_raw[0, 1:] = -means / deviations
    model = sm.WLS(values[:, -1], design, weights=weights)
    fit = model.fit(cov_type=COVARIANCES[errors], cov_kwds=options, use_t=True)
    raw = fit.t_test(to_raw)
    return {
        "file": table.file,
        "target": table.target,
        "weights": table.weights if weighted else None,
        "clusters": table.clusters,
        "errors": errors,
        "estimates": raw.effect.tolist(),
        "standard_errors": raw.sd.tolist(),
        "t_values": raw.tvalue.tolist(),
        "p_values": raw.pvalue.tolist(),
        "confidence_intervals": raw.conf_int().tolist(),
        "overall": [fit.rsquared, fit.rsquared_adj, fit.scale**0.5, float(fit.fvalue)],
    }


if __name__ == "__main__":
    for case in itertools.product(TABLES, [False, True], COVARIANCES):
        print(json.dumps(certify(Path(sys.argv[1]), *case)))
