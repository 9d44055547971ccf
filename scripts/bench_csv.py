"""Times how fast apcc loads a CSV, side by side with pandas.read_csv.

apcc is timed as a whole process: `apcc predict` starts, loads the table, applies a model and
prints each prediction. pandas is timed on the `read_csv` call alone, with its default parser.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np

READ_WITH_PANDAS = """
import sys, time, pandas
wall, cpu = time.perf_counter(), time.process_time()
table = pandas.read_csv(sys.argv[1])
print([time.perf_counter() - wall, time.process_time() - cpu, len(table)])
"""
BATCH_ROWS = 10_000
MIB = 1 << 20


@dataclass(frozen=True)
class Cost:
    """What one load took."""

    wall_seconds: float
    cpu_seconds: float
    peak_bytes: int


def write_table(path: Path, rows: int, columns: int, digits: int) -> None:
    """Writes normal random numbers, in batches so that children inherit no large peak memory."""
    rng = np.random.default_rng(0)
    with path.open("w") as file:
        print(*(f"c{column}" for column in range(columns)), sep=",", file=file)
        for start in range(0, rows, BATCH_ROWS):
            batch = rng.standard_normal((min(BATCH_ROWS, rows - start), columns))
            np.savetxt(file, batch, fmt=f"%.{digits}g", delimiter=",")


def run(command: list[str | Path], output: Path) -> Cost:
    """Runs a command to its end, with its standard output in a file."""
    with output.open("w") as file:
        start = time.perf_counter()
        process = subprocess.Popen(command, stdout=file)
        _, status, usage = os.wait4(process.pid, 0)
        wall = time.perf_counter() - start
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode != 0:
        raise subprocess.CalledProcessError(process.returncode, command)
    unit = 1 if sys.platform == "darwin" else 1024
    return Cost(wall, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * unit)


def compare(binary: Path, table: Path, rows: int, repeats: int) -> dict[str, list[Cost]]:
    """Loads the table with each tool in turn, and checks that both saw every row."""
    model, output = table.with_name("model.json"), table.with_name("output")
    with table.open("rb") as file:
        head = b"".join(islice(file, 1000))
    fit: list[str | Path] = [binary, "fit", "-", "--device", "cpu", "--output", model]
    subprocess.run(fit, input=head, stdout=subprocess.DEVNULL, check=True)

    costs: dict[str, list[Cost]] = {"apcc": [], "pandas": []}
    for _ in range(repeats):
        costs["apcc"].append(run([binary, "predict", model, table], output))
        with output.open() as lines:
            predicted = sum(1 for line in lines if line.strip())
        whole = run([sys.executable, "-c", READ_WITH_PANDAS, table], output)
        wall, cpu, loaded = json.loads(output.read_text())
        costs["pandas"].append(replace(whole, wall_seconds=wall, cpu_seconds=cpu))
        if predicted != rows or loaded != rows:
            sys.exit(f"of {rows} rows, apcc read {predicted} and pandas {loaded}")
    return costs


def main() -> None:
    """Prints the median times and the peak memory of both tools."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path, help="a release build of apcc")
    parser.add_argument("--rows", type=int, default=2_000_000)
    parser.add_argument("--columns", type=int, default=20)
    parser.add_argument("--digits", type=int, default=17, help="significant digits of a number")
    parser.add_argument("--repeats", type=int, default=11)
    args = parser.parse_args()

    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder, "table.csv")
        write_table(table, args.rows, args.columns, args.digits)
        text_bytes = table.stat().st_size
        costs = compare(args.binary.resolve(), table, args.rows, args.repeats)

    number_bytes = args.rows * args.columns * 8
    print(
        f"{args.rows} x {args.columns}: {text_bytes / MIB:.0f} MiB of text, "
        f"{number_bytes / MIB:.0f} MiB of numbers"
    )
    walls = {}
    for name, runs in costs.items():
        walls[name] = statistics.median(cost.wall_seconds for cost in runs)
        cpu = statistics.median(cost.cpu_seconds for cost in runs)
        peak = max(cost.peak_bytes for cost in runs)
        print(
            f"{name:7} {walls[name]:6.2f} s, {cpu:6.2f} s of CPU, "
            f"peak {peak / MIB:.0f} MiB ({peak / number_bytes:.2f} x the numbers)"
        )
    print(f"apcc takes {walls['apcc'] / walls['pandas']:.2f} of the time of pandas")


if __name__ == "__main__":
    main()
