"""Fits and predicts tables that are larger than the memory that apcc may take, in each format.

A table repeats one block of rows, so its fit is that of the block, which NumPy gives. The script
fails if a fit differs from that, or if a run takes more than 512 MiB.
"""

import argparse
import io
import json
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bench_csv import MIB, Cost, run

BLOCK_VALUES = 4_000_000
MEMORY_LIMIT = 512 * MIB
FORMATS = ["csv", "npy", "parquet"]


def write_text(path: Path, block: NDArray[np.float64], size: float) -> int:
    """Writes copies of the block up to so many bytes, and returns their number."""
    text = io.BytesIO()
    np.savetxt(text, block, fmt="%.17g", delimiter=",")
    copies = max(1, round(size / text.tell()))
    with path.open("wb") as file:
        file.write(",".join(f"c{column}" for column in range(block.shape[1])).encode() + b"\n")
        for _ in range(copies):
            file.write(text.getbuffer())
    return copies


def write_table(path: Path, columns: int, size: float) -> tuple[int, list[float]]:
    """Writes a table of about so many bytes. Returns its rows and its fit, the intercept first."""
    rng = np.random.default_rng(0)
    block = rng.standard_normal((BLOCK_VALUES // columns, columns))
    block[:, -1] += block[:, :-1] @ rng.standard_normal(columns - 1)
    copies = max(1, round(size / block.nbytes))
    if path.suffix == ".csv":
        copies = write_text(path, block, size)
    elif path.suffix == ".npy":
        shape = (copies * len(block), columns)
        with path.open("wb") as file:
            header = {"descr": block.dtype.str, "fortran_order": False, "shape": shape}
            np.lib.format.write_array_header_1_0(file, header)
            for _ in range(copies):
                block.tofile(file)
    else:
        import pyarrow
        import pyarrow.parquet

        table = pyarrow.table({f"c{column}": block[:, column] for column in range(columns)})
        with pyarrow.parquet.ParquetWriter(path, table.schema, use_dictionary=False) as writer:
            for _ in range(copies):
                writer.write_table(table)
    x = np.column_stack([np.ones(len(block)), block[:, :-1]])
    return copies * len(block), np.linalg.lstsq(x, block[:, -1])[0].tolist()


def measure(binary: Path, table: Path, columns: int, size: float) -> tuple[int, Cost, Cost]:
    """The rows of a new table, and what it takes to fit and to predict it."""
    # A child's peak memory starts at its parent's, so another process makes the table.
    with ProcessPoolExecutor(1, get_context("spawn")) as maker:
        rows, expected = maker.submit(write_table, table, columns, size).result()
    model, output = table.with_name("model.json"), table.with_name("output")
    fit = run([binary, "fit", table, "--device", "cpu", "--json", "--output", model], output)
    found = json.loads(output.read_text())
    estimates = [found["intercept"], *found["coefficients"]]
    if found["rows"] != rows or not np.allclose(estimates, expected, rtol=0, atol=1e-11):
        sys.exit(f"the fit of {table.name} is not NumPy's")
    predict = run([binary, "predict", model, table], output)
    with output.open() as lines:
        if sum(1 for line in lines if line.strip()) != rows:
            sys.exit(f"not all rows of {table.name} were predicted")
    return rows, fit, predict


def main() -> None:
    """Prints the time and the peak memory for each format and size."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path, help="a release build of apcc")
    parser.add_argument("--gigabytes", type=float, nargs="+", default=[1, 10])
    parser.add_argument("--formats", choices=FORMATS, nargs="+", default=FORMATS)
    parser.add_argument("--columns", type=int, default=32)
    args = parser.parse_args()

    print("| format | GB | rows | fit, s | CPU s | peak MiB | predict, s | peak MiB |")
    print("|---|---|---|---|---|---|---|---|")
    peak = 0
    for suffix in args.formats:
        for gigabytes in args.gigabytes:
            with tempfile.TemporaryDirectory() as folder:
                table = Path(folder, f"table.{suffix}")
                binary = args.binary.resolve()
                rows, fit, predict = measure(binary, table, args.columns, gigabytes * 1e9)
            print(
                f"| {suffix} | {gigabytes:g} | {rows:,} | {fit.wall_seconds:.1f} "
                f"| {fit.cpu_seconds:.1f} | {fit.peak_bytes / MIB:.0f} "
                f"| {predict.wall_seconds:.1f} | {predict.peak_bytes / MIB:.0f} |",
                flush=True,
            )
            peak = max(peak, fit.peak_bytes, predict.peak_bytes)
    if peak > MEMORY_LIMIT:
        sys.exit(f"a run took {peak / MIB:.0f} MiB")


if __name__ == "__main__":
    main()
