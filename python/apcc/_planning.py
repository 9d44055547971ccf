"""What can be known before any data: delays, partitions and devices."""

from collections.abc import Sequence
from typing import Any, Literal, TypedDict, Unpack

from apcc._command import flags, run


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
    return run(["plan", *_job_flags(job)])


def simulate(
    *, trials: int | None = None, seed: int | None = None, **job: Unpack[Job]
) -> dict[str, Any]:
    """The delays of many rounds of a job, with the keys of `apcc simulate --json`."""
    return run(["simulate", *flags({"trials": trials, "seed": seed}), *_job_flags(job)])


def devices() -> list[dict[str, Any]]:
    """This machine's adapters, the best first, and the CPU path, as in `apcc devices --json`."""
    found: list[dict[str, Any]] = run(["devices"])["devices"]
    return found


def _job_flags(job: Job) -> list[str]:
    for name in job.keys() - Job.__optional_keys__:
        raise TypeError(f"unexpected keyword argument {name!r}")
    return flags({**job, "cancel": None, "no_cancel": not job.get("cancel", True)})
