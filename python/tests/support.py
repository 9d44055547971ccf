"""Test data, and ways to run the command or a script in another process."""

import json
import subprocess
import sys
import sysconfig
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

ROOT = Path(__file__).parents[2]
COMMAND = Path(sysconfig.get_path("scripts"), "apcc")

Doubles = NDArray[np.float64]


def table(rows: int = 200, features: int = 4) -> tuple[Doubles, Doubles]:
    """Returns columns of different sizes and offsets, and a noisy target."""
    rng = np.random.default_rng(0)
    x = rng.standard_normal((rows, features)) * rng.uniform(0.5, 20, features) + 3
    return x, x @ rng.standard_normal(features) + 7 + rng.standard_normal(rows)


def command(*words: object) -> subprocess.CompletedProcess[str]:
    """Runs the `apcc` that the wheel installed."""
    return subprocess.run([COMMAND, *map(str, words)], capture_output=True, text=True, timeout=120)


def command_json(*words: object) -> Any:
    done = command(*words, "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def script(source: str) -> str:
    """Runs Python in a new process, and returns what it printed."""
    done = subprocess.run(
        [sys.executable, "-c", source], capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0, done.stderr
    return done.stdout
