"""The package's own command, run in a process of its own.

Work that reads no array goes this way. Its answer is then the command's, key for key, Ctrl-C ends
it at once, and no graphics driver is loaded into the caller's process.
"""

import json
import os
import re
import subprocess
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from apcc._results import warn

# An isolated interpreter starts fastest, and is given this very copy of the package.
START = (
    "import sys; sys.path.append(sys.argv.pop(1)); from apcc.__main__ import main; sys.exit(main())"
)


def flags(options: Mapping[str, object]) -> list[str]:
    """Keyword arguments as flags. `None` and `False` give none, and a list gives one an item."""
    words = []
    for name, value in options.items():
        flag = "--" + name.replace("_", "-")
        if value is True:
            words.append(flag)
        elif value is not None and value is not False:
            is_list = isinstance(value, Iterable) and not isinstance(value, str)
            items: Any = value if is_list else [value]
            words += [f"{flag}={item}" for item in items]
    return words


def run(words: list[str], files: Iterable[str | os.PathLike[str]] = ()) -> dict[str, Any]:
    """What the command prints with `--json`. Its failure is a `ValueError` in its own words."""
    home = os.fspath(Path(__file__).parent.parent)
    done = subprocess.run(
        [sys.executable, "-I", "-S", "-c", START, home, *words, "--json", "--", *files],
        input=b"",
        capture_output=True,
        check=False,
    )
    said = done.stderr.decode(errors="replace")
    if done.returncode != 0:
        error = re.search(r"^error: (.*?)\s*(^Usage:|^For more information|\Z)", said, re.M | re.S)
        if error is None:
            raise RuntimeError(f"apcc ended with the status {done.returncode}. {said}".strip())
        raise ValueError(error[1])
    warn(re.findall(r"^warning: (.*)", said, re.M), depth=2)
    answer: dict[str, Any] = json.loads(done.stdout)
    return answer
