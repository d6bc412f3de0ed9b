"""Keeps each finished step in a folder, under a digest of all that it depends on.

A run that starts again takes the same steps, and finds their results here. The files hold arrays
and JSON only, so reading one runs no code.
"""

from __future__ import annotations

import hashlib
import json
import logging
import zipfile
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from pypsa_jumuc import files
from pypsa_jumuc.errors import InputError
from pypsa_jumuc.inputs.study import Study
from pypsa_jumuc.results import fingerprint

logger = logging.getLogger(__name__)

Result = TypeVar("Result")

_OPTIONS = ("max_bus_angle", "cover_largest_unit", "certify", "accelerate")


class Checkpoint:
    """Without a folder it keeps nothing. `kinds` are the dataclasses that results may hold."""

    def __init__(self, study: Study, folder: str | PathLike[str] | None, *kinds: type) -> None:
        self._folder, self._kinds = None, {kind.__name__: kind for kind in kinds}
        if folder is not None:
            self._folder = Path(folder).expanduser() / digest(_identity(study))
            try:
                self._folder.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise InputError(
                    f"Cannot use {folder} as the checkpoint folder: {error.strerror}."
                ) from error
            files.writable(self._folder / "step.npz")

    def load(self, key: Any) -> Any:
        """None unless a sound result is kept; a damaged one is simply worked out again."""
        if self._folder is None:
            return None
        try:
            with np.load(self._folder / f"{digest(key)}.npz") as kept:
                return self._decoded(json.loads(str(kept["tree"])), kept)
        except (OSError, EOFError, ValueError, KeyError, TypeError, zipfile.BadZipFile):
            return None

    def save(self, key: Any, result: Any) -> None:
        if self._folder is None:
            return
        arrays: dict[str, Any] = {}
        arrays["tree"] = json.dumps(_encoded(result, arrays))
        try:
            with files.replacing(self._folder / f"{digest(key)}.npz") as scratch:
                np.savez_compressed(scratch, **arrays)
        except OSError as error:
            logger.warning("The run goes on without checkpoints: %s", error)
            self._folder = None

    def recall(self, key: Any, work_out: Callable[[], Result]) -> Result:
        if (result := self.load(key)) is None:
            self.save(key, result := work_out())
        return result

    def _decoded(self, tree: Any, arrays: Any) -> Any:
        if not isinstance(tree, dict):
            return tree
        ((kind, content),) = tree.items()
        if kind == "array":
            return arrays[content]
        parts = [self._decoded(part, arrays) for part in content]
        if kind == "table":
            return pd.DataFrame(parts[0], columns=pd.Index(parts[1], name=parts[2], dtype=object))
        containers: dict[str, Any] = {"dict": dict, "list": list, "tuple": tuple}
        return containers[kind](parts) if kind in containers else self._kinds[kind](*parts)


def digest(value: Any) -> str:
    arrays: dict[str, np.ndarray] = {}
    total = hashlib.sha256(json.dumps(_encoded(value, arrays)).encode())
    for array in arrays.values():
        total.update(str(array.shape).encode() + array.tobytes())
    return total.hexdigest()[:24]


def _encoded(value: Any, arrays: dict[str, np.ndarray]) -> Any:
    """A table loses its index."""
    if isinstance(value, np.ndarray):
        arrays[name := f"array{len(arrays)}"] = value
        return {"array": name}
    if isinstance(value, pd.DataFrame):
        kind, parts = "table", [value.to_numpy(float), list(value.columns), value.columns.name]
    elif is_dataclass(value):
        kind, parts = type(value).__name__, [getattr(value, f.name) for f in fields(value)]
    elif isinstance(value, dict):
        kind, parts = "dict", list(value.items())
    elif isinstance(value, list | tuple):
        kind, parts = type(value).__name__, list(value)
    else:
        return value.item() if isinstance(value, np.generic) else value
    return {kind: [_encoded(part, arrays) for part in parts]}


def _identity(study: Study) -> Any:
    """All that shapes the problem; not the gap or the time limit, which a second run may change."""
    jobs = [
        (job.key, job.events, job.allowed_starts, job.end, job.cost, job.loss, job.first_start)
        for job in study.jobs
    ]
    return [
        version("pypsa-jumuc"),
        sorted(fingerprint.input_digests(study.network).items()),
        jobs,
        [repr(job.request) for job in study.jobs],
        [forecast.budget for forecast in study.forecasts.values()],
        [study.crews, study.reserve_factor, study.max_unavailable, study.max_lolp],
        [study.contingencies, study.spill_cost],
        [getattr(study.options, name) for name in _OPTIONS],
    ]
