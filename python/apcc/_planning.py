"""What can be known before any data: delays, partitions and devices."""

import json
from collections.abc import Sequence
from typing import Any, Literal, TypedDict, Unpack

from apcc import _native
from apcc._drivers import quiet_drivers


class Job(TypedDict, total=False):
    """The job to plan, in the words of the flags of `apcc plan`."""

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
    """The best partition for a job and its mean delay, with the keys of `apcc plan --json`.

    By default there are 10 workers, 1 colluder and a polynomial of degree 2.
    """
    report: dict[str, Any] = json.loads(_native.plan(_checked(job)))
    return report


def simulate(
    *, trials: int | None = None, seed: int | None = None, **job: Unpack[Job]
) -> dict[str, Any]:
    """The delays of many rounds of a job, with the keys of `apcc simulate --json`."""
    options = {"trials": trials, "seed": seed}
    report: dict[str, Any] = json.loads(_native.simulate(_checked(job), options))
    return report


def devices() -> list[dict[str, Any]]:
    """This machine's adapters, the best first, and the CPU path, as in `apcc devices --json`."""
    with quiet_drivers():
        return [json.loads(device) for device in _native.devices()]


def _checked(job: Job) -> dict[str, Any]:
    """Refuses unknown keywords, even those set to `None`, which the compiled part would skip."""
    for name in job.keys() - Job.__optional_keys__:
        raise TypeError(f"unexpected keyword argument {name!r}")
    return {**job, "cancel": bool(job.get("cancel", True))}
