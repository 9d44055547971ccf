"""How the engine behaves inside Python's process: memory, the lock, signals and forks."""

import os
import signal
import subprocess
import tracemalloc
from pathlib import Path
from typing import Any

import apcc
import pytest
from support import COMMAND, script, table


@pytest.mark.parametrize(("dtype", "order"), [("f8", "C"), ("f4", "C"), ("f8", "F"), ("f4", "F")])
def test_float_arrays_are_not_copied(dtype: str, order: Any) -> None:
    x, y = table(4000, 8)
    x = x.astype(dtype, order=order)
    y = y.astype(dtype)
    model = apcc.LinearRegression(workers=4).fit(x[:20], y[:20])
    # NumPy reports each of its allocations here.
    tracemalloc.start()
    model.fit(x, y).partial_fit(x, y)
    apcc.matmul(y, x, workers=4)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < x.nbytes / 2


def test_another_thread_runs_during_a_job_and_its_ctrl_c_stops_it() -> None:
    # The product would far outlast the time-out. The other thread needs the interpreter lock, and
    # goes by CPU time, so that on a busy machine too the job has begun.
    printed = script("""
import os, signal, threading, time, numpy as np
from apcc import matmul
signal.signal(signal.SIGINT, signal.default_int_handler)
def interrupt(begun):
    while time.process_time() < begun + 0.5:
        time.sleep(0.01)
    os.kill(os.getpid(), signal.SIGINT)
threading.Thread(target=interrupt, args=[time.process_time()]).start()
a = np.broadcast_to(np.arange(4000.0), (4000, 4000))
try:
    matmul(a, a, workers=100, colluders=48, precision=128)
except KeyboardInterrupt:
    print("stopped, and then", matmul([2], [3]))
""")
    assert printed == "stopped, and then 6.0\n"


def test_a_child_that_is_forked_after_a_fit_can_fit() -> None:
    printed = script("""
import os, signal, numpy as np, apcc
x = np.random.default_rng(0).standard_normal((40_000, 4))
def fit(**parameters):
    return apcc.LinearRegression(workers=4, **parameters).fit(x[:, 1:], x[:, 0]).coef_.tolist()
before = fit()
if os.fork() == 0:
    signal.alarm(100)
    try:
        fit(device="gpu")
    except RuntimeError as error:
        print("spawn" in str(error), fit() == before, flush=True)
    os._exit(0)
print(os.wait()[1])
""")
    assert printed == "True True\n0\n"


def test_a_child_that_is_forked_after_listing_devices_can_plan_and_has_only_the_cpu() -> None:
    printed = script("""
import os, signal, apcc
def simulate():
    return apcc.simulate(partition=[1], trials=1000, seed=1)
apcc.devices()
before = simulate()
if os.fork() == 0:
    signal.alarm(100)
    print([device["kind"] for device in apcc.devices()], simulate() == before, flush=True)
    os._exit(0)
print(os.wait()[1])
""")
    assert printed == "['cpu'] True\n0\n"


def test_ctrl_c_does_not_wait_for_a_simulation() -> None:
    # The simulation would far outlast the time-out.
    printed = script("""
import os, signal, threading, time
from apcc import simulate
signal.signal(signal.SIGINT, signal.default_int_handler)
def interrupt(begun):
    while time.process_time() < begun + 0.5:
        time.sleep(0.01)
    os.kill(os.getpid(), signal.SIGINT)
threading.Thread(target=interrupt, args=[time.process_time()]).start()
try:
    simulate(workers=1000, partition=[1] * 5, trials=10**7)
except KeyboardInterrupt:
    print("stopped")
""")
    assert printed == "stopped\n"


def test_ctrl_c_ends_the_command(tmp_path: Path) -> None:
    os.mkfifo(pipe := tmp_path / "table.csv")
    # A shell's background job inherits SIGINT as ignored, which a handler here undoes.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen([COMMAND, "fit", pipe], stderr=subprocess.PIPE) as process:
        signal.signal(signal.SIGINT, inherited)
        # This opens only once the command has begun to read.
        with pipe.open("w"):
            process.send_signal(signal.SIGINT)
            assert process.wait(60) in (-signal.SIGINT, 130)
