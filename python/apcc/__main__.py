"""The `apcc` command, which is compiled into the package."""

import signal
import sys

from apcc._native import command


def main() -> int:
    """Runs the command as the whole of this process, and returns its exit status."""
    # Python's own handler would put off a Ctrl-C until the compiled command has returned.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    return command(["apcc", *sys.argv[1:]])


if __name__ == "__main__":
    sys.exit(main())
