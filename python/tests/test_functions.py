"""Products, functions, plans, devices, the command and the manual."""

import re
from pathlib import Path
from typing import Any

import apcc
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import ROOT, command, command_json, script


def whole_numbers(*shape: int) -> Any:
    return np.random.default_rng(1).integers(-99, 99, shape)


@pytest.mark.parametrize("left", [(7, 5), (5,)])
@pytest.mark.parametrize("right", [(5, 3), (5,)])
def test_products_are_numpys(left: tuple[int, ...], right: tuple[int, ...]) -> None:
    a = whole_numbers(*left)
    b = whole_numbers(*right)
    assert_array_equal(apcc.matmul(a, b, dead=[0]), (a @ b).astype(float), strict=True)


def test_every_layout_is_read_as_its_values() -> None:
    a = whole_numbers(6, 4).astype(float)
    packed = np.zeros(a.shape, [("flag", "u1"), ("value", "f8")])
    packed["value"] = a
    layouts = [a[::-1, ::-1], a.astype(">f8"), packed["value"], np.broadcast_to(a[0], a.shape)]
    for layout in layouts:
        assert_array_equal(apcc.matmul(layout, layout.T), layout @ layout.T)


def test_singles_stay_single_unless_more_is_asked_for() -> None:
    a = np.full((2, 2), 2.0**100, np.float32)
    assert apcc.matmul(a, 1 / a).dtype == np.float32
    assert apcc.matmul(a, a, precision=53)[0, 0] == 2.0**201
    with pytest.raises(OverflowError, match="precision=53"):
        apcc.matmul(a, a)


def test_a_wrong_worker_is_warned_of_and_reported() -> None:
    a = whole_numbers(8, 8)
    with pytest.warns(apcc.ApccWarning, match="wrong results") as caught:
        product, run = apcc.matmul(a, a, partition=[1], workers=4, corrupt=[2], seed=0, report=True)
    assert_array_equal(product, a @ a)
    assert run["faulty_workers"] == [2] and caught[0].filename == __file__


def test_functions_of_blocks_and_of_a_matrix() -> None:
    blocks = whole_numbers(3, 5, 4)
    w = whole_numbers(4, 2)
    assert_array_equal(apcc.evaluate(blocks, "gram"), blocks.transpose(0, 2, 1) @ blocks)
    assert_array_equal(apcc.evaluate(blocks[0], "gram"), blocks[0].T @ blocks[0])
    assert_array_equal(apcc.evaluate(blocks, "poly:1,0,2"), 1 + 2 * blocks**2)
    assert_array_equal(apcc.evaluate(blocks, w), blocks @ w)
    with pytest.warns(apcc.ApccWarning, match="approximate"):
        values = apcc.evaluate(blocks / 99, "tanh", workers=60, colluders=0)
    assert_allclose(values, np.tanh(blocks / 99), atol=0.01)


def test_bad_calls_are_refused_with_their_cause() -> None:
    a = whole_numbers(3, 2)
    with pytest.raises(ValueError, match="expected 2, found 3"):
        apcc.matmul(a, a)
    with pytest.raises(ValueError, match="empty"):
        apcc.matmul(a[:0], a.T)
    with pytest.raises(TypeError, match="real numbers"):
        apcc.matmul(a * 1j, a.T)
    with pytest.raises(ValueError, match="2 or 3 dimensions"):
        apcc.evaluate(a[0], "gram")
    with pytest.raises(ValueError, match='no function "grams"'):
        apcc.evaluate(a, "grams")
    with pytest.raises(TypeError, match="'worker'"):
        apcc.matmul(a, a.T, worker=3)  # type: ignore[call-overload]
    with pytest.raises(TypeError, match="'worker'"):
        apcc.plan(worker=3)  # type: ignore[call-arg]
    with pytest.raises(ValueError, match="leave no honest worker"):
        apcc.plan(workers=3, colluders=3)
    with pytest.raises(ValueError, match="invalid value '-3'"):
        apcc.plan(workers=-3)


def test_a_simulation_has_the_mean_of_its_order_statistic() -> None:
    # One block of degree 2 with one mask needs 3 of 10 results, each at 0.5 + Exp(0.2).
    told = apcc.simulate(partition=[1], trials=4000, seed=1)
    mean = 0.5 + (1 / 10 + 1 / 9 + 1 / 8) / 0.2
    assert told["thresholds"] == [3]
    assert abs(told["mean_seconds"] - mean) < 4 * told["stderr_seconds"]


def test_plans_and_devices_are_the_commands() -> None:
    flags = ["--workers=12", "--partition=3,2", "--no-cancel"]
    assert apcc.plan(workers=12, partition=[3, 2], cancel=False) == command_json("plan", *flags)
    assert apcc.devices()[-1]["kind"] == "cpu"


def test_the_command_has_the_packages_version_and_its_own_exit_codes(tmp_path: Path) -> None:
    assert command("--version").stdout == f"apcc {apcc.__version__}\n"
    missing = command("fit", tmp_path / "none.csv")
    assert missing.returncode == 1 and "none.csv" in missing.stderr
    assert command("fit", "--no-such-flag").returncode == 2
    assert script("import apcc.__main__, sys; print('numpy' in sys.modules)") == "False\n"


@pytest.mark.filterwarnings("ignore:.*unchecked:apcc.ApccWarning")
def test_the_manuals_code_runs(monkeypatch: pytest.MonkeyPatch, tmp_path: Path) -> None:
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    manual = (ROOT / "docs/python.md").read_text()
    names: dict[str, Any] = {}
    exec("".join(re.findall(r"```python\n(.*?)```", manual, re.S)), names)
    shown = re.findall(r"```text\n(.*?)…", manual, re.S)[0]
    assert names["model"].summary().text.startswith(shown)
