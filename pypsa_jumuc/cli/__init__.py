"""The command line: `pypsa-jumuc COMMAND`."""

from __future__ import annotations

import os
import signal
import sys
from collections.abc import Sequence

from pypsa_jumuc.cli.arguments import parse
from pypsa_jumuc.cli.exit_codes import DONE, INTERRUPTED


def main(argv: Sequence[str] | None = None) -> int:
    """Without `argv`, the process is the command's own, and ends with it."""
    takes_ctrl_c = argv is None and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if takes_ctrl_c:
        signal.signal(signal.SIGINT, _leave)
    arguments = parse(sys.argv[1:] if argv is None else argv)
    # Only now, so that help and mistyped flags do not wait for PyPSA.
    from pypsa_jumuc.cli.running import run

    try:
        if takes_ctrl_c:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        return run(arguments)
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return DONE
    finally:
        if takes_ctrl_c:
            signal.signal(signal.SIGINT, _leave)


def _leave(*_: object) -> None:
    """Nothing is being written. An exception would end in a traceback from some import."""
    os.write(2, b"pypsa-jumuc: Interrupted.\n")
    os._exit(INTERRUPTED)
