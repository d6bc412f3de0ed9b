"""Writes files so that a failure never leaves half of one, and no one else's file is lost."""

from __future__ import annotations

import itertools
import logging
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import pypsa

from pypsa_jumuc.errors import InputError

logger = logging.getLogger(__name__)


def writable(path: str | os.PathLike[str], *suffixes: str) -> Path:
    """The path, once it is known that a file can be written there."""
    path = Path(path).expanduser()
    if suffixes and path.suffix.lower() not in suffixes:
        raise InputError(f"Cannot write {path}: the name must end in {' or '.join(suffixes)}.")
    try:
        if path.is_dir():
            raise InputError(f"Cannot write {path}: it is a folder. Give the name of a file.")
        if not path.parent.is_dir():
            raise InputError(f"Cannot write {path}: the folder {path.parent} does not exist.")
        with tempfile.TemporaryFile(dir=path.parent):
            return path
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from error


@contextmanager
def replacing(path: Path, is_ours: Callable[[Path], bool] = lambda _: True) -> Iterator[Path]:
    """Yields a scratch path, which takes the place of `path` if the block succeeds.

    A file there that fails `is_ours` is kept beside it.
    """
    path = path.resolve()
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".writing-") as folder:
        scratch = Path(folder) / path.name
        yield scratch
        if path.is_file() and path.stat().st_size and not _passes(is_ours, path):
            names = (f"{path.stem}.old{count if count > 1 else ''}" for count in itertools.count(1))
            kept = next(p for p in map(path.with_stem, names) if not os.path.lexists(p))
            shutil.copy2(path, kept)
            logger.warning(
                "%s was not as pypsa-jumuc writes it, so it is kept as %s.", path, kept.name
            )
        scratch.replace(path)


def _passes(test: Callable[[Path], bool], path: Path) -> bool:
    try:
        return test(path)
    except Exception:  # A file that cannot be read is not one of ours.
        return False


def read_network(path: Path) -> pypsa.Network:
    if not (path := path.expanduser()).exists():
        raise InputError(f"The network {path} does not exist.")
    try:
        # PyPSA would ask the internet for updates whenever it loads a file.
        with pypsa.option_context("general.allow_network_requests", False):
            return pypsa.Network(path.resolve())
    except Exception as error:
        cause = str(error).strip().partition("\n")[0]
        raise InputError(f"Cannot read {path} as a PyPSA network: {cause}") from error
