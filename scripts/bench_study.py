"""Times a study by columns, beside MPyC's three parties and beside `apcc fit` on the pooled table.

The study has two owners and three workers. Its time is that of six whole processes, one after
another: each owner's `share`, each worker's `work`, and `fit`. MPyC's parties run side by side on
loopback, and are timed from when all are connected until the Gram matrix is open.
"""

import argparse
import json
import shutil
import socket
import statistics
import subprocess
import sys
import tempfile
from contextlib import ExitStack, chdir
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bench_csv import MIB, Cost, run

OWNERS = ("a", "b")
WORKERS = ("a", "b", "c")
BATCH_ROWS = 10_000
MPYC_SECONDS = 900

# The same integers as a study's: 53 bits for a value of the usual size, and exact sums.
MPYC_PARTY = """
import functools, time
import numpy as np
from mpyc.runtime import mpc

async def main():
    rows, columns = np.load("a.npy", mmap_mode="r").shape
    secint = mpc.SecInt(2 * 53 + rows.bit_length() + 2)
    own = np.load("ab"[mpc.pid] + ".npy") if mpc.pid < 2 else np.zeros((rows, columns))
    # MPyC would listen on every interface.
    mpc._loop.create_server = functools.partial(mpc._loop.create_server, host="127.0.0.1")
    await mpc.start()
    began = time.perf_counter()
    integers = np.rint(own * 2.0**53).astype(np.int64).astype(object)
    table = np.hstack(mpc.input(secint.array(integers), senders=[0, 1]))
    gram = await mpc.output(table.T @ table, receivers=[2])
    if mpc.pid == 2:
        print(time.perf_counter() - began)
        np.save("gram.npy", gram.astype(float) / 2.0**106)
    await mpc.shutdown()

mpc.run(main())
"""


@dataclass(frozen=True)
class Played:
    """What one study took, and its fit."""

    steps: dict[str, Cost]
    bytes_written: int
    coefficients: list[float]

    @property
    def wall_seconds(self) -> float:
        return sum(cost.wall_seconds for cost in self.steps.values())

    @property
    def cpu_seconds(self) -> float:
        return sum(cost.cpu_seconds for cost in self.steps.values())


class Bench:
    """Runs apcc in the current folder."""

    def __init__(self, binary: Path) -> None:
        self.binary = binary
        for name in WORKERS:
            self.apcc(f"study key {name}")

    def apcc(self, line: str) -> Cost:
        """Runs a command, with its standard output in the file `printed`."""
        return run([self.binary, *line.split()], Path("printed"))

    def prepare(self, rows: int, columns: int, names: tuple[str, ...]) -> Cost:
        """Writes the tables with these names, and a study file. Gives the cost of `describe`."""
        rng, half = np.random.default_rng(0), columns // 2
        spans = {"a": (0, half), "b": (half, columns), "pooled": (0, columns)}
        with ExitStack() as stack:
            files = {name: stack.enter_context(open(f"{name}.npy", "wb")) for name in names}
            for name, file in files.items():
                shape = (rows, spans[name][1] - spans[name][0])
                header = {"descr": "<f8", "fortran_order": False, "shape": shape}
                np.lib.format.write_array_header_1_0(file, header)
            # In batches, so that children inherit no large peak memory.
            for start in range(0, rows, BATCH_ROWS):
                batch = rng.standard_normal((min(BATCH_ROWS, rows - start), columns))
                batch[:, -1] = batch.sum(axis=1) / columns**0.5
                for name, file in files.items():
                    file.write(batch[:, slice(*spans[name])].astype("<f8").tobytes())
        costs = [self.apcc(f"study describe {it}.npy --as {it}.key -o {it}.json") for it in OWNERS]
        workers = " ".join(f"--worker {name}.pub" for name in WORKERS)
        self.apcc(
            f"study create --split columns --owner a.json --owner b.json {workers} "
            f"--analyst c.pub --target b.x{half} -o study.json"
        )
        return costs[0]

    def play(self) -> Played:
        """Shares, works and fits."""
        lines = {f"share {it}": f"{it}.npy --as {it}.key --trust . -o out" for it in OWNERS}
        for it in WORKERS:
            shares = " ".join(f"out/{owner}-to-{it}.share" for owner in OWNERS)
            lines[f"work {it}"] = f"{shares} --as {it}.key -o out/{it}.result --device cpu"
        lines["fit"] = " ".join(f"out/{it}.result" for it in WORKERS) + " --as c.key"
        steps = {
            step: self.apcc(f"study {step.split()[0]} study.json {line} --json")
            for step, line in lines.items()
        }
        written = sum(path.stat().st_size for path in Path("out").iterdir())
        shutil.rmtree("out")
        return Played(steps, written, printed_coefficients())


def printed_coefficients() -> list[float]:
    """Those of the fit that ran last."""
    return [float(it) for it in json.loads(Path("printed").read_text())["coefficients"]]


def require_close(found: object, expected: object, what: str) -> None:
    """Ends the benchmark unless two answers agree."""
    if not np.allclose(np.asarray(found), np.asarray(expected), rtol=1e-10, atol=1e-12):
        sys.exit(f"{what} disagree")


def time_mpyc() -> float:
    """Runs the three parties, and checks their Gram matrix."""
    with ExitStack() as stack:
        free = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(3)]
        addresses = [f"-P127.0.0.1:{it.getsockname()[1]}" for it in free]
    command = [sys.executable, "-c", MPYC_PARTY, *addresses, "--no-log"]
    parties = [subprocess.Popen([*command, f"-I{it}"], stdout=subprocess.PIPE) for it in range(3)]
    try:
        printed = [party.communicate(timeout=MPYC_SECONDS)[0] for party in parties]
    finally:
        for party in parties:
            party.kill()
    table = np.load("pooled.npy")
    require_close(np.load("gram.npy") / len(table), table.T @ table / len(table), "MPyC and NumPy")
    return float(printed[2])


def against_mpyc(bench: Bench, repeats: int) -> None:
    """Prints the study's time beside MPyC's."""
    bench.prepare(20_000, 32, (*OWNERS, "pooled"))
    pairs = [(bench.play().wall_seconds, time_mpyc()) for _ in range(repeats)]
    ours, theirs = (statistics.median(times) for times in zip(*pairs, strict=True))
    print(
        f"20,000 x 32: the study takes {ours:.3f} s and MPyC {theirs:.2f} s, "
        f"{theirs / ours:.0f} times as long"
    )


def against_fit(bench: Bench, repeats: int) -> None:
    """Prints the study's time beside that of a fit of the pooled table, and what it writes."""
    rows, columns = 200_000, 64
    bench.prepare(rows, columns, (*OWNERS, "pooled"))
    studies, fits = [], []
    for _ in range(repeats):
        studies.append(bench.play())
        fits.append(bench.apcc("fit pooled.npy --device cpu --json"))
        require_close(studies[-1].coefficients, printed_coefficients(), "the study and the fit")
    for clock in ("wall_seconds", "cpu_seconds"):
        ours = statistics.median(getattr(it, clock) for it in studies)
        theirs = statistics.median(getattr(it, clock) for it in fits)
        print(
            f"{rows:,} x {columns}, {clock.replace('_', ' ')}: the study takes {ours:.2f} and "
            f"`apcc fit` {theirs:.2f}, a ratio of {ours / theirs:.1f}"
        )
    print(", ".join(f"{step} {it.wall_seconds:.2f} s" for step, it in studies[-1].steps.items()))
    print(f"{studies[-1].bytes_written / (rows * columns * 8):.2f} bytes written a byte of input")


def memory(bench: Bench, _: int) -> None:
    """Prints each step's peak memory on a large table."""
    rows, columns = 2_000_000, 64
    steps = {"describe a": bench.prepare(rows, columns, OWNERS), **bench.play().steps}
    table = Path("a.npy").stat().st_size
    print(f"{rows:,} x {columns}: an owner's table has {table / MIB:.0f} MiB. The peaks are")
    print(", ".join(f"{step} {it.peak_bytes / MIB:.0f} MiB" for step, it in steps.items()))


def main() -> None:
    """Runs the parts that are asked for."""
    parts = {"memory": memory, "fit": against_fit, "mpyc": against_mpyc}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path, help="a release build of apcc")
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--repeats", type=int, default=5)
    args = parser.parse_args()
    binary = args.binary.resolve()
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        bench = Bench(binary)
        for part in args.parts:
            parts[part](bench, args.repeats)


if __name__ == "__main__":
    main()
