"""Measures the delay of real MPI workers that sleep, beside what the simulator predicts.

Each trial is one job on this machine, with the delays of one seed. The simulator is asked twice:
for its long-run mean, and for the same seeds, which takes the luck of the draw out of the ratio.
"""

import argparse
import json
import statistics
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

TABLE = Path(__file__).resolve().parent.parent / "examples" / "data" / "synthetic.csv"
ONE_MACHINE = (
    "mpirun --allow-run-as-root --oversubscribe --bind-to none "
    "--mca pml ob1 --mca btl self,vader --mca oob_tcp_if_include lo"
)
LARGEST_GAP = 0.1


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


def measure(options: argparse.Namespace, scheme: str, plan: str) -> Delays:
    """Has the planner fill in what `plan` leaves open, and plays that partition."""
    apcc, scale = options.apcc, options.scale
    code = f"--workers {options.workers} {scheme}".split()
    prediction = ask(apcc, "simulate", *code, *plan.split(), "--seed", 0)
    partition = ",".join(map(str, prediction["partition"]))
    launch = [*ONE_MACHINE.split(), "-n", options.workers + 1]
    simulated, measured = [], []
    for seed in range(options.trials):
        fit = [apcc, "fit", TABLE, *code, "--partition", partition, "--seed", seed]
        expected = ask(*fit)
        found = ask(*launch, *fit, "--transport", "mpi", "--inject-delays", scale)
        if found["coefficients"] != expected["coefficients"]:
            sys.exit(f"{scheme} with seed {seed} differs from the simulated run")
        simulated.append(scale * expected["run"]["delay_seconds"])
        measured.append(found["run"]["delay_seconds"])
    return Delays(
        partition,
        scale * prediction["mean_seconds"],
        statistics.fmean(simulated),
        statistics.fmean(measured),
        statistics.stdev(measured) / len(measured) ** 0.5,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("apcc", type=Path, help="a binary with the mpi feature")
    parser.add_argument("--workers", type=int, default=11)
    parser.add_argument("--sets", type=int, default=4, help="sets of APCC")
    parser.add_argument("--trials", type=int, default=40)
    parser.add_argument("--scale", type=float, default=0.5, help="factor on the model's delays")
    options = parser.parse_args()
    if options.trials < 2:
        parser.error("a standard error needs 2 trials or more")
    if options.workers < 3 or options.workers % 2 == 0:
        parser.error("K blocks need 2K + 1 results, so waiting for everyone needs an odd number")

    schemes = {
        "everyone": ("--scheme lcc", f"--blocks {options.workers // 2}"),
        "LCC": ("--scheme lcc", ""),
        "APCC": ("--scheme apcc", f"--sets {options.sets}"),
    }
    print("| waits for | partition | simulator, s | same seeds, s | measured, s | ratio |")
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


if __name__ == "__main__":
    main()
