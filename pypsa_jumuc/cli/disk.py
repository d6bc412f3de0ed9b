"""The files that commands read and write."""

from __future__ import annotations

import argparse
from pathlib import Path

import pypsa
from matplotlib.figure import Figure

from pypsa_jumuc import files
from pypsa_jumuc.errors import InputError
from pypsa_jumuc.results import export

_SUFFIXES = {
    "output": (".nc",),
    "report": (".html", ".htm"),
    "schedule": export.SUFFIXES,
    "table": (".csv", ".xlsx"),
    "figure": (".png", ".svg", ".pdf"),
}
_TABLES = {"requests": "the requests", "forecast": "the forecasts", "actual": "the actual values"}


class Outputs:
    """The files that a command is to write."""

    def __init__(self) -> None:
        self._before: dict[Path, tuple[int, int] | None] = {}

    def check(self, arguments: argparse.Namespace) -> None:
        """Before any work, so that a long run cannot end with nowhere to write."""
        inputs = {
            table.expanduser().resolve(): words
            for flag, words in _TABLES.items()
            if (table := getattr(arguments, flag, None))
        }
        for name, suffixes in _SUFFIXES.items():
            if path := getattr(arguments, name, None):
                setattr(arguments, name, path := files.writable(path, *suffixes))
                if words := inputs.get(path.resolve()):
                    raise InputError(
                        f"Writing {path} would overwrite {words}. Choose another file."
                    )
                self._before[path] = _version(path)

    def written(self) -> list[str]:
        """However the command ended."""
        return [str(path) for path, before in self._before.items() if _version(path) != before]


def _version(path: Path) -> tuple[int, int] | None:
    return (path.stat().st_ino, path.stat().st_mtime_ns) if path.exists() else None


def save(n: pypsa.Network, path: Path) -> None:
    with files.replacing(path) as scratch:
        n.export_to_netcdf(scratch)


def blank_figure() -> Figure:
    """Without pyplot, which might open a window."""
    return Figure((9, 5), layout="constrained")


def save_figure(figure: Figure, path: Path) -> None:
    with files.replacing(path) as scratch:
        figure.savefig(scratch, dpi=140)
