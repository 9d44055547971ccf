"""What can be known before there is any data: partitions, delays and devices.

A job's blocks of data are grouped into sets, each of which is encoded and decoded on its own. The
partition is the number of blocks in each set, and the delay is the time until all are decoded.
"""

import json
from collections.abc import Sequence
from typing import Any, Literal, TypedDict, Unpack

from apcc import _native
from apcc._drivers import quiet_drivers


class Job(TypedDict, total=False):
    """The job to plan. Each keyword means what the flag of `apcc plan` with its name does."""

    workers: int
    colluders: int | None
    degree: int
    scheme: Literal["apcc", "lcc", "lcc-mmc", "bacc", "uncoded"]
    sets: int | None
    blocks: int | None
    partition: Sequence[int] | None
    tolerate: int
    cancel: bool
    planner: Literal["search", "quick", "mvd", "brute-force"]
    shift: float
    rate: float
    delays: Literal["independent", "persistent"]
    overhead: float


def plan(**job: Unpack[Job]) -> dict[str, Any]:
    """Returns a job's best partition and its mean delay, with the keys of `apcc plan --json`.

    By default there are 10 workers, 1 colluder and a polynomial of degree 2.
    """
    report: dict[str, Any] = json.loads(_native.plan(_checked(job)))
    return report


def simulate(
    *, trials: int | None = None, seed: int | None = None, **job: Unpack[Job]
) -> dict[str, Any]:
    """Simulates many rounds of a job, and returns what `apcc simulate --json` prints."""
    options = {"trials": trials, "seed": seed}
    report: dict[str, Any] = json.loads(_native.simulate(_checked(job), options))
    return report


def devices() -> list[dict[str, Any]]:
    """Lists the graphics adapters, best first, and then the CPU, as `apcc devices --json` does."""
    with quiet_drivers():
        return [json.loads(device) for device in _native.devices()]


def _checked(job: Job) -> dict[str, Any]:
    """Refuses unknown keywords, even those set to `None`, which the compiled part would skip."""
    for name in job.keys() - Job.__optional_keys__:
        raise TypeError(f"unexpected keyword argument {name!r}")
    return {**job, "cancel": bool(job.get("cancel", True))}
