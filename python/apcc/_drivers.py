"""Keeps graphics drivers from printing false errors while the library looks for adapters."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def quiet_drivers() -> Iterator[None]:
    """Sets XDG_RUNTIME_DIR for the time of the block, if it is unset.

    Without that variable, as on most servers, Mesa's search for a display prints errors to standard
    error, although no display is needed.
    """
    if sys.platform != "linux" or "XDG_RUNTIME_DIR" in os.environ:
        yield
        return
    os.environ["XDG_RUNTIME_DIR"] = "/nonexistent"
    try:
        yield
    finally:
        os.environ.pop("XDG_RUNTIME_DIR", None)
