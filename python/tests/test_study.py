"""Studies on data frames, against least squares on the pooled table."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import polars as pl
import pytest
from apcc import ApccWarning, study
from numpy.testing import assert_allclose
from support import command_json, table

PARTIES = ["clinic", "insurer", "notary", "spare"]


@pytest.fixture
def people(monkeypatch: pytest.MonkeyPatch, tmp_path: Path) -> Any:
    monkeypatch.chdir(tmp_path)
    for name in PARTIES:
        study.key(name)
    x, y = table(60, 2)
    # A text file's reader would take "NA" for a missing value.
    region = ["EU", "NA", "SA"] * 20
    return pd.DataFrame({"id": range(60), "a": x[:, 0], "region": region, "b": x[:, 1], "cost": y})


def create(split: Any, frames: dict[str, Any], id: str | None) -> None:
    for name, frame in frames.items():
        study.describe(frame, key=f"{name}.key", output=f"{name}.json", id=id)
    study.create(
        split=split,
        owners=[f"{name}.json" for name in frames],
        workers=[Path(f"{name}.pub") for name in PARTIES],
        analyst="notary.pub",
        target="cost",
        output="study.json",
    )


@pytest.mark.parametrize("split", ["columns", "rows"])
def test_a_study_gives_the_pooled_fit(people: Any, split: str) -> None:
    if split == "columns":
        id = "id"
        first = people[["id", "a", "region"]]
        second = people[["id", "b", "cost"]][::-1]
    else:
        id = None
        first = people.drop(columns="id")[:30]
        second = people.drop(columns="id")[30:]
    frames = {"clinic": first, "insurer": pl.DataFrame(second.to_dict("list"))}
    create(split, frames, id)
    for name, frame in frames.items():
        told = study.share("study.json", frame, key=f"{name}.key", trust=".", output="out", id=id)
        assert [file["recipient"] for file in told["files"]] == PARTIES and told["disclosure"]
    found = study.inspect("study.json", told["files"][0]["path"], key="clinic.key")
    assert found["sender"] == "insurer"
    for name in PARTIES:
        shares = Path("out").glob(f"*-to-{name}.share")
        study.work("study.json", shares, key=f"{name}.key", output=f"{name}.result")

    results = sorted(Path().glob("*.result"))
    fit = study.fit("study.json", results, key="notary.key", output="model.json").json
    pooled = pd.get_dummies(people, prefix_sep="=", dtype=float)[fit["features"]].assign(ones=1)
    assert set(fit["features"]) == {"a", "b", "region=NA", "region=SA"}
    expected = np.linalg.lstsq(pooled, people["cost"], rcond=None)[0]
    assert_allclose([*fit["coefficients"], fit["intercept"]], expected, rtol=1e-10)

    fit = study.fit("study.json", results, key="notary.key", target="a", drop=["b"], alpha=2).json
    flags = ["--as=notary.key", "--target=a", "--drop=b", "--ridge=2"]
    told = command_json("study", "fit", "study.json", *results, *flags)
    assert fit["coefficients"] == told["coefficients"]


def test_an_owners_mistakes_are_refused(people: Any) -> None:
    def describe(frame: Any, output: str = "clinic.json") -> None:
        study.describe(frame, key="clinic.key", output=output, id="id")

    with pytest.raises(ValueError, match="'region' has no value at index 1"):
        describe(people.replace("NA", None))
    with pytest.raises(ValueError, match='"a" is NaN at index 0'):
        describe(people.assign(a=np.nan))
    with pytest.raises(TypeError, match="'day' holds neither numbers nor text"):
        describe(people.assign(day=pd.Timestamp("2024-01-31")))
    with pytest.raises(ValueError, match=r"clinic\.key"):
        describe(people, "clinic.key")

    frame = people[["id", "a"]]
    create("columns", {"clinic": frame, "insurer": people[["id", "cost"]]}, "id")
    Path("nobody").mkdir()
    with pytest.raises(ValueError, match="trust"):
        study.share("study.json", frame, key="clinic.key", trust="nobody", output="out", id="id")
    with pytest.raises(ValueError, match="describe"):
        study.share("study.json", frame * 2, key="clinic.key", trust=".", output="out", id="id")
    assert not list(Path().glob("out/*"))


def test_an_owner_hears_of_the_others_and_can_insist_on_them(people: Any) -> None:
    frame = people[["id", "a"]]
    create("columns", {"clinic": frame, "notary": people[["id", "b", "cost"]]}, "id")

    def share(**options: Any) -> Any:
        return study.share("study.json", frame, key="clinic.key", trust=".", id="id", **options)

    with pytest.raises(ValueError, match="notary is an owner that you did not name"):
        share(output="out", with_owners=["insurer"])
    with pytest.warns(ApccWarning, match="the analyst, notary, is also an owner"):
        told = share(output="out", with_owners="notary", dry_run=True)
    assert told["other_owners"] == [{"name": "notary", "columns": 2, "is_analyst": True}]
    assert told["files"] == [] and not Path("out").exists()


def test_levels_that_owners_spell_differently_can_be_merged(people: Any) -> None:
    first = people.drop(columns="id")[:30]
    second = people.drop(columns="id")[30:].replace("EU", "eu")
    with pytest.raises(ValueError, match='"EU" at clinic and "eu" at insurer'):
        create("rows", {"clinic": first, "insurer": second}, None)
    told = study.create(
        split="rows",
        owners=["clinic.json", "insurer.json"],
        workers=["clinic.pub", "insurer.pub"],
        analyst="notary.pub",
        target="cost",
        output="study.json",
        merge_levels="region",
    )
    assert told["levels"] == {"region": ["EU", "NA", "SA"]}
