"""Keeps each finished step in a folder, under a digest of all that it depends on.

A run that starts again takes the same steps, and finds their results here. The files hold arrays
and JSON only, so reading one runs no code.
"""

from __future__ import annotations

import json
import logging
import zipfile
from collections.abc import Callable, Collection
from dataclasses import fields, is_dataclass, replace
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import pypsa

from pypsa_jumuc import files, stored
from pypsa_jumuc.attributes.schema import ATTRIBUTES
from pypsa_jumuc.digest import Indigestible, digest
from pypsa_jumuc.errors import InputError
from pypsa_jumuc.model.build import build_model
from pypsa_jumuc.rules import RuleBook
from pypsa_jumuc.study.study import Study

logger = logging.getLogger(__name__)

Result = TypeVar("Result")

# These say how a run is carried out. All other options count.
_WITHOUT_EFFECT = ("progress", "threads", "executor", "checkpoint")


class Checkpoint:
    """Without a folder it keeps nothing."""

    def __init__(
        self,
        study: Study,
        folder: str | PathLike[str] | None,
        kinds: Collection[type] = (),
        may_change: Collection[str] = (),
    ) -> None:
        """Results may hold the dataclasses `kinds`, and hold for any value of `may_change`."""
        self._folder, self._kinds = None, {kind.__name__: kind for kind in kinds}
        if folder is None:
            return
        try:
            name = digest(_identity(study, {*_WITHOUT_EFFECT, *may_change}))
        except Indigestible as reason:
            logger.warning("The run goes on without checkpoints, as %s.", reason)
        else:
            self._folder = usable_folder(usable_folder(folder) / name)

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


def usable_folder(folder: str | PathLike[str]) -> Path:
    path = Path(folder).expanduser()
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot use {folder} as the checkpoint folder: {error.strerror}."
        ) from error
    return files.writable(path / "step.npz").parent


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


def _identity(study: Study, ignored: set[str]) -> Any:
    """A model is built from the study alone, so every field of that counts."""
    parts = {field.name: getattr(study, field.name) for field in fields(study)}
    del parts["cost_segments"]  # It follows from the gap.
    parts["network"] = _inputs(study.network)
    parts["options"] = {k: v for k, v in vars(study.options).items() if k not in ignored}
    if parts["options"].pop("extra_functionality") is not None:
        # A function can read anything, even a file. Only the rows that it writes tell it apart.
        built = build_model(RuleBook(study))
        parts["model"] = replace(built.problem, grid=None), built.layout
    return [version("pypsa-jumuc"), version("pypsa"), parts]


def _inputs(n: pypsa.Network) -> dict[Any, Any]:
    """Without results, and without the columns that the user has added for other ends."""
    found: dict[Any, Any] = {"meta": stored.inputs(n), "weightings": n.snapshot_weightings}
    limited = set(n.c["GlobalConstraint"].static.carrier_attribute)
    for c in n.components.values():
        if len(c.static) and c.name not in ("SubNetwork", "Shape"):
            known = {*c.defaults.index[c.defaults["status"] != "Output"], *ATTRIBUTES, *limited}
            static = {name: column for name, column in c.static.items() if name in known}
            series = {name: t for name, t in c.dynamic.items() if name in known and t.size}
            found[c.name] = static, series, {k: t for k, t in c.piecewise.items() if t.size}
    return found
