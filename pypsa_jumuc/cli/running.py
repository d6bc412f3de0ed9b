"""Runs a command, and turns whatever ends it into an exit code."""

from __future__ import annotations

import logging
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout

from pypsa_jumuc.cli import commands, disk, executors, output, wording
from pypsa_jumuc.cli.exit_codes import BAD_INPUT, INTERRUPTED, NO_SCHEDULE
from pypsa_jumuc.errors import InputError
from pypsa_jumuc.mip.highs import SolverFailure
from pypsa_jumuc.tables import requests


def run(arguments: Namespace) -> int:
    handler, outputs = logging.StreamHandler(), disk.Outputs()
    handler.setFormatter(wording.Formatter())
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    try:
        with (
            _log_level("pypsa", logging.ERROR),
            _log_level(requests.__name__, logging.INFO),  # says what it understood
            executors.opened(getattr(arguments, "executor", None)) as arguments.executor,
            # Standard output carries the result alone.
            redirect_stdout(sys.stderr),
            warnings.catch_warnings(),
        ):
            warnings.simplefilter("ignore", FutureWarning)
            outputs.check(arguments)
            code, result = getattr(commands, arguments.command)(arguments)
    except (InputError, OSError) as error:
        code, result = BAD_INPUT, {"error": wording.in_flags(str(error))}
    except SolverFailure as error:
        code, result = NO_SCHEDULE, {"error": wording.in_flags(str(error))}
    except KeyboardInterrupt:
        code, result = INTERRUPTED, {"error": "Interrupted."}
    output.show(result, outputs.written(), arguments.json)
    return code


@contextmanager
def _log_level(name: str, level: int) -> Iterator[None]:
    logger = logging.getLogger(name)
    before = logger.level
    logger.setLevel(level)
    try:
        yield
    finally:
        logger.setLevel(before)
