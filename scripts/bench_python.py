"""Times a fit from Python beside the same fit by the command, and checks that the bits agree.

The command is timed as a whole process, on files that are in the page cache. Python is timed on
the call to `fit`, in a new process each time. Its memory is how far that call raises the peak.
"""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from bench_csv import MIB, Cost, run

WRITE = """
import sys, numpy as np
rng = np.random.default_rng(0)
x = rng.standard_normal((int(sys.argv[3]), int(sys.argv[4])))
np.save(sys.argv[1], x)
np.save(sys.argv[2], x @ rng.standard_normal(x.shape[1]) + rng.standard_normal(len(x)))
"""
FIT = """
import json, resource, sys, time, apcc, numpy as np
def peak():
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
model, x, y = apcc.LinearRegression(device="cpu"), np.load(sys.argv[1]), np.load(sys.argv[2])
wall, cpu, memory = time.perf_counter(), time.process_time(), peak()
model.fit(x, y)
cost = [time.perf_counter() - wall, time.process_time() - cpu, peak() - memory]
print(json.dumps([cost, model.coef_.tolist()]))
"""


def compare(binary: Path, x: Path, y: Path, repeats: int) -> dict[str, list[Cost]]:
    """Fits with each in turn."""
    output = x.with_name("output")
    costs: dict[str, list[Cost]] = {"command": [], "python": []}
    for _ in range(repeats):
        flags = ["--device=cpu", "--json"]
        costs["command"].append(run([binary, "fit", x, "--labels", y, *flags], output))
        expected = json.loads(output.read_text())["coefficients"]
        run([sys.executable, "-c", FIT, x, y], output)
        cost, coefficients = json.loads(output.read_text())
        costs["python"].append(Cost(*cost))
        if coefficients != expected:
            sys.exit("Python's coefficients are not the command's")
    return costs


def main() -> None:
    """Prints the median times, their ratios, and the memory that Python's fit adds."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path, help="a release build of apcc")
    parser.add_argument("--rows", type=int, default=200_000)
    parser.add_argument("--columns", type=int, default=256)
    parser.add_argument("--repeats", type=int, default=9)
    args = parser.parse_args()

    with tempfile.TemporaryDirectory() as folder:
        x, y = Path(folder, "x.npy"), Path(folder, "y.npy")
        # In a process of its own, so that children inherit no large peak memory.
        shape = [str(args.rows), str(args.columns)]
        subprocess.run([sys.executable, "-c", WRITE, x, y, *shape], check=True)
        costs = compare(args.binary.resolve(), x, y, args.repeats)

    data_bytes = args.rows * args.columns * 8
    print(f"{args.rows} x {args.columns}, {data_bytes / MIB:.0f} MiB: the same bits from both")
    walls = {name: statistics.median(it.wall_seconds for it in costs[name]) for name in costs}
    cpus = {name: statistics.median(it.cpu_seconds for it in costs[name]) for name in costs}
    for name in costs:
        print(f"{name:8} {walls[name]:6.2f} s, {cpus[name]:6.2f} s of CPU")
    added = max(cost.peak_bytes for cost in costs["python"])
    print(
        f"Python takes {walls['python'] / walls['command']:.2f} of the command's time "
        f"({cpus['python'] / cpus['command']:.2f} of its CPU time), and adds "
        f"{added / MIB:.0f} MiB ({added / data_bytes:.2f} x the data)"
    )


if __name__ == "__main__":
    main()
