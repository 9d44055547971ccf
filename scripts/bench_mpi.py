"""Measures real MPI jobs on this machine, and checks each result against the simulated run.

sleeps  The delay of workers that sleep as the model draws, beside what the simulator predicts.
wire    The bytes that the master sends, and the time that encryption adds.
hosts   Each scheme's time on hosts with shaped links, with no sleeps. Run it under hosts.sh.
"""

import argparse
import array
import contextlib
import json
import math
import os
import random
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

TABLE = Path(__file__).resolve().parent.parent / "examples" / "data" / "synthetic.csv"
ONE_MACHINE = (
    "--allow-run-as-root --oversubscribe "
    "--mca pml ob1 --mca btl self,vader --mca oob_tcp_if_include lo"
)
LARGEST_GAP = 0.1
MOST_BYTES_SENT = 5.5
MOST_ENCRYPTION_COST = 0.15

HOSTS = 11
MASTER_LINK, WORKER_LINK = "1gbit", "100mbit"
LOADED_HOSTS = (3, 8)
# A loaded host's rank gets this many times less of a core than the others get.
SLOWDOWN = 4
SCHEMES = {
    "everyone, with no code and no privacy": "--scheme uncoded --colluders 0 --tolerate 0",
    "everyone": "--scheme lcc --blocks 4 --no-cancel",
    "LCC, 9 of 10": "--scheme lcc --blocks 4",
    "LCC, 7 of 10": "--scheme lcc --blocks 3",
    "APCC, the default": "",
    "APCC in 4 sets": "--sets 4",
}


@dataclass(frozen=True)
class Delays:
    """Mean seconds of one scheme."""

    partition: str
    predicted: float
    same_seeds: float
    measured: float
    standard_error: float


def ask(*command: object) -> Any:
    """Runs a command that prints JSON."""
    words = [*map(str, command), "--json"]
    done = subprocess.run(words, capture_output=True, text=True, timeout=600, check=False)
    if done.returncode != 0:
        sys.exit(f"{' '.join(words)} failed:\n{done.stderr}")
    return json.loads(done.stdout)


def run_fit(apcc: Path, launcher: str, fit: list[object], expected: Any) -> Any:
    """Gives the report of a fit on real workers, if its coefficients are the expected ones."""
    found = ask(apcc, "launch", *launcher.split(), "--", "fit", *fit)
    if found["coefficients"] != expected["coefficients"]:
        sys.exit(f"fit {fit} differs from the simulated run")
    return found["run"]


@contextlib.contextmanager
def random_table(rows: int, columns: int) -> Iterator[Path]:
    """A temporary .npy file."""
    header = f"{{'descr': '<f8', 'fortran_order': False, 'shape': ({rows}, {columns})}}"
    draw = random.Random(1).random
    with tempfile.NamedTemporaryFile(suffix=".npy") as file:
        file.write(b"\x93NUMPY\x01\x00\x76\x00" + header.encode().ljust(0x75) + b"\n")
        for _ in range(rows):
            file.write(array.array("d", (draw() for _ in range(columns))).tobytes())
        file.flush()
        yield Path(file.name)


def measure(options: argparse.Namespace, scheme: str, plan: str) -> Delays:
    """Has the planner fill in what `plan` leaves open, and plays that partition."""
    apcc, scale = options.apcc, options.scale
    code = f"--workers {options.workers} {scheme}".split()
    prediction = ask(apcc, "simulate", *code, *plan.split(), "--seed", 0)
    partition = ",".join(map(str, prediction["partition"]))
    launcher = f"{ONE_MACHINE} -n {options.workers + 1}"
    simulated, measured = [], []
    for seed in range(options.trials):
        fit = [TABLE, *code, "--partition", partition, "--seed", seed]
        expected = ask(apcc, "fit", *fit)
        run = run_fit(apcc, launcher, [*fit, "--inject-delays", scale], expected)
        simulated.append(scale * expected["run"]["delay_seconds"])
        measured.append(run["delay_seconds"])
    return Delays(
        partition,
        scale * prediction["mean_seconds"],
        statistics.fmean(simulated),
        statistics.fmean(measured),
        statistics.stdev(measured) / len(measured) ** 0.5,
    )


def sleeps(options: argparse.Namespace) -> None:
    """The simulator is asked for its long-run mean, and for the same seeds as the real jobs.

    The second takes the luck of the draw out of the ratio.
    """
    schemes = {
        "everyone": ("--scheme lcc", f"--blocks {options.workers // 2}"),
        "LCC": ("--scheme lcc", ""),
        "APCC": ("--scheme apcc", f"--sets {options.sets}"),
    }
    print(
        "| Scheme | Partition | Simulated, long run (s) | Simulated, same seeds (s) "
        "| Measured (s) | Ratio |"
    )
    print("|---|---|---|---|---|---|")
    rows = {}
    for name, (scheme, plan) in schemes.items():
        rows[name] = row = measure(options, scheme, plan)
        print(
            f"| {name} | {row.partition} | {row.predicted:.3f} | {row.same_seeds:.3f} "
            f"| {row.measured:.3f} ± {row.standard_error:.3f} "
            f"| {row.measured / row.same_seeds:.3f} |",
            flush=True,
        )
    gain = 1 - rows["APCC"].measured / rows["LCC"].measured
    print(f"\nAPCC's measured delay is {gain:.1%} below LCC's.")
    off = [name for name, row in rows.items() if row.measured > row.same_seeds * (1 + LARGEST_GAP)]
    if off:
        sys.exit(f"More than {LARGEST_GAP:.0%} above the simulator: {', '.join(off)}")
    if gain <= 0:
        sys.exit("APCC did not beat LCC")


def wire(options: argparse.Namespace) -> None:
    """The default fit on 10 workers, over TCP on loopback."""
    launcher = ONE_MACHINE.replace("self,vader", "self,tcp --mca btl_tcp_if_include lo") + " -n 11"
    rows, columns = 400_000, 96
    with random_table(rows, columns) as table:
        expected = ask(options.apcc, "fit", table)
        # Taking turns spreads a passing disturbance over both.
        pairs = [
            [
                run_fit(options.apcc, launcher, [table, *flags], expected)
                for flags in ([], ["--no-encrypt"])
            ]
            for _ in range(options.repeats)
        ]
    print("| links | bytes sent for each byte of input | seconds |\n|---|---|---|")
    sent, seconds = [], []
    for name, runs in zip(["encrypted", "in the clear"], zip(*pairs, strict=True), strict=True):
        sent.append(max(run["bytes_sent"] for run in runs) / (8 * rows * columns))
        seconds.append(statistics.median(run["wall_seconds"] for run in runs))
        print(f"| {name} | {sent[-1]:.2f} | {seconds[-1]:.2f} |")
    cost = seconds[0] / seconds[1] - 1
    print(f"\nEncryption adds {cost:.1%}.")
    if sent[0] > MOST_BYTES_SENT or cost > MOST_ENCRYPTION_COST:
        sys.exit(f"The goals are {MOST_BYTES_SENT} bytes and {MOST_ENCRYPTION_COST:.0%}")


def shape_links(prefix: str) -> None:
    """Limits each cable in both directions."""
    for host in range(HOSTS):
        limit = f"root tbf rate {WORKER_LINK if host else MASTER_LINK} burst 256kb latency 50ms"
        for namespace, interface in [(host, "e0"), ("switch", f"port{host}")]:
            command = f"tc -n {prefix}{namespace} qdisc add dev {interface} {limit}"
            subprocess.run(command.split(), check=True)


@contextlib.contextmanager
def load() -> Iterator[str]:
    """Keeps two hosts busy, and gives the words that start each rank on its host's cores.

    All hosts share this machine's cores. So the loaded ones get one core to themselves, where they
    must compete with loops that spin, and all others share the rest.
    """
    *free, busy = sorted(os.sched_getaffinity(0))
    share = min(1, len(free) / (HOSTS - len(LOADED_HOSTS)))
    spin = ["taskset", "-c", str(busy), "timeout", "3600", "sh", "-c", "while :; do :; done"]
    count = math.ceil(SLOWDOWN / share) - len(LOADED_HOSTS)
    with tempfile.NamedTemporaryFile("w") as wrapper, contextlib.ExitStack() as loops:
        names = "|".join(f"host{host}" for host in LOADED_HOSTS)
        wrapper.write(f"case $(hostname) in {names}) cores={busy};; ")
        wrapper.write(f'*) cores={",".join(map(str, free))};; esac\nexec taskset -c $cores "$@"\n')
        wrapper.flush()
        for _ in range(count):
            # Sessions of their own, since some kernels share a core out among sessions first.
            loop = loops.enter_context(subprocess.Popen(spin, start_new_session=True))
            loops.callback(loop.terminate)
        yield f"sh {wrapper.name}"


def hosts(options: argparse.Namespace) -> None:
    """Wall-clock seconds of the fit itself, without the start of MPI."""
    if "HOSTS_PREFIX" not in os.environ or len(os.sched_getaffinity(0)) < 2:
        sys.exit(f"This needs two cores, and to run under `scripts/hosts.sh {HOSTS}`")
    shape_links(os.environ["HOSTS_PREFIX"])
    with random_table(10_000, 500) as table:
        expected = ask(options.apcc, "fit", table)

        def play(wrapper: str) -> dict[str, list[Any]]:
            launcher = f"{os.environ['HOSTS_OPEN_MPI']} {wrapper}"
            runs: dict[str, list[Any]] = {name: [] for name in SCHEMES}
            for _ in range(options.repeats):
                for name, flags in SCHEMES.items():
                    fit = [table, *flags.split()]
                    runs[name].append(run_fit(options.apcc, launcher, fit, expected))
            return runs

        quiet = play("")
        with load() as wrapper:
            loaded = play(wrapper)

    def spread(runs: list[Any]) -> str:
        seconds = [run["wall_seconds"] for run in runs]
        return f"{statistics.median(seconds):.2f} ({min(seconds):.2f} to {max(seconds):.2f})"

    print(
        "| Scheme, and results needed | Partition | Sent (MB) "
        "| All hosts idle (s) | Two hosts loaded (s) |"
    )
    print("|---|---|---|---|---|")
    for name, runs in quiet.items():
        partition = ",".join(map(str, runs[0]["partition"]))
        sent = statistics.median(run["bytes_sent"] for run in runs) / 1e6
        print(f"| {name} | {partition} | {sent:.0f} | {spread(runs)} | {spread(loaded[name])} |")


def main() -> None:
    parts = {"sleeps": sleeps, "wire": wire, "hosts": hosts}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("apcc", type=Path, help="a binary with the mpi feature, for Open MPI")
    parser.add_argument("part", nargs="?", choices=parts, default="sleeps")
    parser.add_argument("--repeats", type=int, default=5, help="of each job in wire and hosts")
    parser.add_argument("--workers", type=int, default=11, help="in sleeps, as are all below")
    parser.add_argument("--sets", type=int, default=4, help="sets of APCC")
    parser.add_argument("--trials", type=int, default=40)
    parser.add_argument("--scale", type=float, default=0.5, help="factor on the model's delays")
    options = parser.parse_args()
    if options.trials < 2 or options.repeats < 1:
        parser.error("a standard error needs 2 trials or more, and a median 1 repeat")
    if options.workers < 3 or options.workers % 2 == 0:
        parser.error("K blocks need 2K + 1 results, so waiting for everyone needs an odd number")
    parts[options.part](options)


if __name__ == "__main__":
    main()
