"""Times how fast apcc loads a CSV, side by side with pandas and Polars.

apcc is timed as a whole process: `apcc predict` starts, loads the table, applies a model and
prints each prediction. A peer is timed on its `read_csv` call alone. All are held to the same
cores: first one, and then all.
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
from importlib.metadata import version
from itertools import islice
from pathlib import Path

import numpy as np

PEERS = ["pandas", "polars"]
READ_WITH_PEER = """
import importlib, json, sys, time
peer = importlib.import_module(sys.argv[1])
wall, cpu = time.perf_counter(), time.process_time()
table = peer.read_csv(sys.argv[2])
wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
print(json.dumps([wall, cpu, len(table)]))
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
    """Loads the table with each tool in turn, and checks that all saw every row."""
    model, output = table.with_name("model.json"), table.with_name("output")
    with table.open("rb") as file:
        head = b"".join(islice(file, 1000))
    fit: list[str | Path] = [binary, "fit", "-", "--device", "cpu", "--output", model]
    subprocess.run(fit, input=head, stdout=subprocess.DEVNULL, check=True)

    costs: dict[str, list[Cost]] = {name: [] for name in ["apcc", *PEERS]}
    for _ in range(repeats):
        costs["apcc"].append(run([binary, "predict", model, table], output))
        with output.open() as lines:
            predicted = sum(1 for line in lines if line.strip())
        if predicted != rows:
            sys.exit(f"of {rows} rows, apcc read {predicted}")
        for peer in PEERS:
            whole = run([sys.executable, "-c", READ_WITH_PEER, peer, table], output)
            wall, cpu, loaded = json.loads(output.read_text())
            costs[peer].append(replace(whole, wall_seconds=wall, cpu_seconds=cpu))
            if loaded != rows:
                sys.exit(f"of {rows} rows, {peer} read {loaded}")
    return costs


def print_rows(threads: int, costs: dict[str, list[Cost]]) -> None:
    """Prints a row of the table for each tool."""
    ours = statistics.median(cost.wall_seconds for cost in costs["apcc"])
    for name, runs in costs.items():
        wall = statistics.median(cost.wall_seconds for cost in runs)
        cpu = statistics.median(cost.cpu_seconds for cost in runs)
        peak = max(cost.peak_bytes for cost in runs) / MIB
        tool = f"{name} {version(name)}" if name in PEERS else name
        print(f"| {threads} | {tool} | {wall:.2f} | {cpu:.2f} | {peak:.0f} | {ours / wall:.2f} |")


def main() -> None:
    """Prints the median times and the peak memory of each tool."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path, help="a release build of apcc")
    parser.add_argument("--rows", type=int, default=2_000_000)
    parser.add_argument("--columns", type=int, default=20)
    parser.add_argument("--digits", type=int, default=17, help="significant digits of a number")
    parser.add_argument("--repeats", type=int, default=5)
    cores = sorted(os.sched_getaffinity(0))
    parser.add_argument("--threads", type=int, default=len(cores))
    args = parser.parse_args()

    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder, "table.csv")
        write_table(table, args.rows, args.columns, args.digits)
        print(
            f"{args.rows} x {args.columns}: {table.stat().st_size / MIB:.0f} MiB of text, "
            f"{args.rows * args.columns * 8 / MIB:.0f} MiB of numbers\n"
        )
        print("| threads | tool | s | CPU s | peak MiB | apcc's time over this |")
        print("|---|---|---|---|---|---|")
        for threads in sorted({1, args.threads}):
            # Children inherit this, and each tool counts its threads by it. No variable of the
            # environment limits the parser of pandas.
            os.sched_setaffinity(0, cores[:threads])
            print_rows(threads, compare(args.binary.resolve(), table, args.rows, args.repeats))


if __name__ == "__main__":
    main()
