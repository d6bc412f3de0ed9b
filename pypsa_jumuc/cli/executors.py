"""The executor that `--executor` names: local workers, or the user's Dask cluster."""

from __future__ import annotations

import multiprocessing
import signal
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any

from pypsa_jumuc.errors import InputError

_SECONDS_TO_CONNECT = 30


@contextmanager
def opened(text: str | None) -> Iterator[Any]:
    if text is None:
        yield None
    elif text.isdecimal() and int(text) > 0:
        # A forked child would inherit the solver's threads in whatever state they are.
        context = multiprocessing.get_context("spawn")
        # Ctrl-C reaches the workers too. It is the command's to handle.
        deaf = (signal.SIGINT, signal.SIG_IGN)
        with ProcessPoolExecutor(int(text), context, signal.signal, deaf) as pool:
            yield pool
    elif ":" in text:
        with _dask_client(text) as client:
            yield client
    else:
        raise InputError(
            f"--executor is '{text}'. Give a number of workers, such as 4, or the address of a "
            "Dask scheduler, as tcp://HOST:PORT."
        )


def _dask_client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A Dask address needs: pip install distributed") from None
    try:
        return Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from error
