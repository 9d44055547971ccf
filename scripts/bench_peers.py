"""Time apcc beside NumPy, FLINT and scikit-learn, in turns, and check that the answers agree.

Run it through scripts/bench.sh, which builds the binaries and installs the peers.
"""

import argparse
import json
import os
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import flint
import numpy as np
from numpy.typing import NDArray
from sklearn.linear_model import LinearRegression, Ridge
from threadpoolctl import threadpool_info

Array = NDArray[Any]
Timer = Callable[[], float]
TURNS = 5
PRIME = 8191
ALONE = "--workers 1 --colluders 0 --tolerate 0"
RNG = np.random.default_rng(1)


@dataclass
class Setup:
    apcc: str
    contender: str
    folder: Path


class Contender:
    """One piece of work in benches/contender.rs, which runs it on request."""

    def __init__(self, setup: Setup, work: str, ring: str, *inputs: Array) -> None:
        self.output = setup.folder / f"{work}.out"
        command = [setup.contender, work, ring, str(self.output)]
        for index, array in enumerate(inputs):
            path = setup.folder / f"{work}.{index}"
            np.asarray(array, np.float64).tofile(path)
            command += [str(path), *map(str, array.shape)]
        self.process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        )

    def __call__(self) -> float:
        assert self.process.stdin and self.process.stdout
        print(file=self.process.stdin, flush=True)
        return float(self.process.stdout.readline())

    def result(self) -> Array:
        self.process.communicate()
        return np.fromfile(self.output)


class Peer:
    """A Python call that is timed, and keeps its last result."""

    def __init__(self, call: Callable[[], Any]) -> None:
        self.call = call
        self.result: Any = None

    def __call__(self) -> float:
        began = time.perf_counter()
        self.result = self.call()
        return time.perf_counter() - began


def race(timers: Sequence[Timer], burst: int = 1, turns: int = TURNS) -> list[float]:
    """Each timer's median over the turns of its best in a burst, after one run to warm up."""

    def best(timer: Timer, runs: int) -> float:
        time.sleep(0.2)  # OpenBLAS's idle threads spin for a while.
        return min(timer() for _ in range(runs))

    for timer in timers:
        best(timer, 1)
    times = [[best(timer, burst) for timer in timers] for _ in range(turns)]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def agree(ours: Array, theirs: Array, tolerance: float) -> None:
    error = np.linalg.norm(np.ravel(ours) - np.ravel(theirs)) / np.linalg.norm(theirs)
    if not error <= tolerance:
        raise SystemExit(f"the answers differ by {error:.1e}, more than {tolerance:.0e}")


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells: str) -> None:
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def rate(setup: Setup, work: str, ring: str, *inputs: Array) -> float:
    """Multiply-adds or bytes a second, of work that returns its own count."""
    ours = Contender(setup, work, ring, *inputs)
    seconds = min(ours() for _ in range(30))
    return float(ours.result()[0]) / seconds


def kernels(setup: Setup) -> None:
    peaks = {ring: rate(setup, "peak", ring) for ring in ("f32", "f64", str(PRIME))}
    bandwidth = rate(setup, "read", "f64", np.ones((200_000, 128)))
    named = ", ".join(f"{peak / 1e9:.0f} G in {ring}" for ring, peak in peaks.items())
    print(f"\nPeak multiply-adds a second: {named}. Memory reads: {bandwidth / 1e9:.0f} GB/s.")
    header("work", "against", "ours, ms", "theirs, ms", "speed", "of the peak")

    def report(work: str, peer: str, seconds: list[float], least: float, gain: float = 1) -> None:
        ours, theirs = seconds
        speed = f"{gain * theirs / ours:.2f}×"
        row(work, peer, f"{ours * 1e3:.1f}", f"{theirs * 1e3:.1f}", speed, f"{least / ours:.0%}")

    weights = RNG.standard_normal((32, 16), np.float32)
    blocks = RNG.standard_normal((16, 524_288), np.float32)
    shares = np.empty((32, 524_288), np.float32)
    ours = Contender(setup, "encode", "f32", weights, blocks)
    seconds = race([ours, Peer(lambda: np.matmul(weights, blocks, out=shares))], 10)
    agree(ours.result(), shares, 1e-5)
    least = (blocks.nbytes + shares.nbytes) / bandwidth
    report("f32 encode, 32 × 16 on blocks of 524,288", "NumPy's product", seconds, least)

    data = RNG.standard_normal((200_000, 256), np.float32)
    vector = RNG.standard_normal(256, np.float32)
    ours = Contender(setup, "normal", "f32", data, vector[:, None])
    peer = Peer(lambda: data.T @ (data @ vector))
    seconds = race([ours, peer], 10)
    agree(ours.result(), peer.result, 1e-4)
    report("f32 DᵀDw, 200,000 × 256", "`D.T @ (D @ w)`", seconds, data.nbytes / bandwidth)

    def gram(ring: str, table: Array) -> None:
        ours, peer = Contender(setup, "gram", ring, table), Peer(lambda: table.T @ table)
        seconds = race([ours, peer], 3)
        agree(ours.result(), np.tril(peer.result), 1e-5 if ring == "f32" else 1e-13)
        least = table.size * 257 / 2 / peaks[ring]
        report(f"{ring} Gram, 200,000 × 256", "`D.T @ D`", seconds, least)

    gram("f32", data)
    gram("f64", data.astype(np.float64))

    left, right = RNG.integers(0, PRIME, (2, 1024, 1024))
    factors = [flint.nmod_mat(matrix.tolist(), PRIME) for matrix in (left, right)]
    # The largest prime for which 1024 products of centred residues stay exact in a double.
    large = 4_194_301
    wide = RNG.integers(-(large // 2), large // 2, (2, 1024, 1024)).astype(np.float64)
    product, quotient = np.empty((2, 1024, 1024))

    def in_doubles() -> None:
        np.matmul(wide[0], wide[1], out=product)
        np.rint(np.multiply(product, 1 / large, out=quotient), out=quotient)
        np.subtract(product, np.multiply(quotient, large, out=quotient), out=product)

    ours = Contender(setup, "product", str(PRIME), left, right)
    peer = Peer(lambda: factors[0] * factors[1])
    own, by_flint, by_blas = race([ours, peer, Peer(in_doubles)], 3)
    agree(ours.result() % PRIME, np.array([int(entry) for entry in peer.result.entries()]), 0)
    agree(product[0] % large, wide[0, 0].astype(np.int64) @ wide[1].astype(np.int64) % large, 0)
    least = 1024**3 / peaks[str(PRIME)]
    report("product modulo 8191, 1024³", "FLINT's `nmod_mat`", [own, by_flint], least)
    work = "the same, in prime bits × multiply-adds"
    report(work, "OpenBLAS f64 on a 22-bit prime", [own, by_blas], least, 13 / 22)


def make_table(setup: Setup, rows: int, columns: int) -> tuple[Array, Array, Path]:
    x = RNG.standard_normal((rows, columns))
    y = x @ RNG.standard_normal(columns) + RNG.standard_normal(rows) + 3
    path = setup.folder / f"{rows}x{columns}.npy"
    np.save(path, np.column_stack([x, y]))
    return x, y, path


def fit(setup: Setup, path: Path, *flags: str, prefix: Sequence[str] = ()) -> Peer:
    """The whole command, from its start to its exit."""
    command = [*prefix, setup.apcc, "fit", str(path), "--json", "--device", "cpu", *flags]
    return Peer(lambda: json.loads(subprocess.check_output(command))["coefficients"])


def plain_fits(x: Array, y: Array) -> list[Peer]:
    return [
        Peer(lambda: LinearRegression().fit(x, y).coef_),
        Peer(lambda: Ridge(alpha=1e-9, solver="cholesky").fit(x, y).coef_),
    ]


def fits(setup: Setup) -> None:
    cases = {"": 1e-12, ALONE: 1e-12, "--precision 24": 1e-6, "--arithmetic f32": 1e-4}
    for rows, columns in [(200_000, 256), (12_500, 1024)]:
        x, y, path = make_table(setup, rows, columns)
        ours, peers = [fit(setup, path, *flags.split()) for flags in cases], plain_fits(x, y)
        seconds = race([*ours, *peers])
        for timer, tolerance in zip([*ours, peers[1]], [*cases.values(), 1e-10], strict=True):
            agree(timer.result, peers[0].result, tolerance)
        header(f"fit of {rows:,} × {columns:,}", "seconds", "of `LinearRegression`", "of `Ridge`")
        names = [f"`apcc fit {flags}".strip() + "`" for flags in cases]
        names += ["`LinearRegression().fit`", '`Ridge(solver="cholesky").fit`']
        for name, own in zip(names, seconds, strict=True):
            row(name, f"{own:.2f}", *(f"{own / peer:.2f}×" for peer in seconds[-2:]))
        path.unlink()


def products(setup: Setup) -> None:
    left, right = RNG.standard_normal((2, 4096, 4096))
    a, b, c, peak = (str(setup.folder / name) for name in ("a.npy", "b.npy", "c.npy", "peak"))
    np.save(a, left)
    np.save(b, right)
    header("product of 4,096²", "seconds", "NumPy's", "of NumPy's time", "MiB beyond the arrays")
    for flags in ("", ALONE):
        command = ["/usr/bin/time", "-f", "%M", "-o", peak, setup.apcc, "matmul", a, b, "-o", c]
        command += ["--device", "cpu", *flags.split()]
        peer = Peer(lambda: left @ right)
        own, theirs = race([Peer(partial(subprocess.check_output, command)), peer], turns=3)
        agree(np.load(c), peer.result, 1e-14)
        beyond = (int(Path(peak).read_text()) >> 10) - (3 * left.nbytes >> 20)
        name = f"`apcc matmul {flags}".strip() + "`"
        row(name, f"{own:.2f}", f"{theirs:.2f}", f"{own / theirs:.1f}×", beyond)


def checks(setup: Setup) -> None:
    header("job", "the checks' time over that of the rest")
    jobs = {
        "fit of 200,000 × 256": [RNG.standard_normal((200_000, 257))],
        "product of 4,096²": list(RNG.standard_normal((2, 4096, 4096))),
    }
    for name, inputs in jobs.items():
        ours = Contender(setup, "checks", "f64", *inputs)
        row(name, f"{statistics.median(ours() for _ in range(3)):.1%}")
        ours.result()


def growth(setup: Setup) -> None:
    header("default fit", "seconds", "input, MiB", "peak memory, MiB")
    peak = setup.folder / "peak"
    for rows, columns in [(200_000, 64), (2_000_000, 64)]:
        x, y, path = make_table(setup, rows, columns)
        ours = fit(setup, path, prefix=["/usr/bin/time", "-f", "%M", "-o", str(peak)])
        [seconds] = race([ours])
        agree(ours.result, plain_fits(x, y)[1].call(), 1e-10)
        sizes = path.stat().st_size >> 20, int(peak.read_text()) >> 10
        row(f"{rows:,} × {columns}", f"{seconds:.2f}", *sizes)
        path.unlink()


def master(setup: Setup) -> None:
    header("table", "the master's own, s", "`LinearRegression`, s", "`Ridge`, s", "whole fit, s")
    # The part `fits` has the table of 1,024 columns.
    for columns in (16, 64, 256, 4000):
        rows = max(12_800_000 // columns, 5 * columns)
        x, y, path = make_table(setup, rows, columns)
        ours, peers = Contender(setup, "master", "f64", np.column_stack([x, y])), plain_fits(x, y)
        timers: list[Timer] = [ours, *peers, fit(setup, path)]
        seconds = race(timers) if columns < 4000 else [timer() for timer in timers]
        agree(ours.result(), peers[0].result, 1e-10)
        row(f"{rows:,} × {columns:,}", *(f"{own:.2f}" for own in seconds))
        path.unlink()


def main() -> None:
    parts = {part.__name__: part for part in (kernels, fits, products, checks, growth, master)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("apcc")
    parser.add_argument("contender")
    parser.add_argument("part", choices=parts)
    arguments = parser.parse_args()
    threads = len(os.sched_getaffinity(0))
    flint.ctx.threads = threads
    kernel = {info.get("architecture") for info in threadpool_info()} - {None}
    print(f"\nNumPy {np.__version__} on OpenBLAS's kernel {', '.join(kernel)}; {threads} threads.")
    with tempfile.TemporaryDirectory() as folder:
        parts[arguments.part](Setup(arguments.apcc, arguments.contender, Path(folder)))


if __name__ == "__main__":
    main()
