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


def check_outputs(arguments: argparse.Namespace) -> None:
    """Before any work, so that a long run cannot end with nowhere to write."""
    for name, suffixes in _SUFFIXES.items():
        if path := getattr(arguments, name, None):
            setattr(arguments, name, path := files.writable(path, *suffixes))
            for flag, words in _TABLES.items():
                table = getattr(arguments, flag, None)
                if table and table.expanduser().resolve() == path.resolve():
                    raise InputError(
                        f"Writing {path} would overwrite {words}. Choose another file."
                    )


def save(n: pypsa.Network, path: Path) -> None:
    with files.replacing(path) as scratch:
        n.export_to_netcdf(scratch)


def blank_figure() -> Figure:
    """Without pyplot, which might open a window."""
    return Figure((9, 5), layout="constrained")


def save_figure(figure: Figure, path: Path) -> None:
    with files.replacing(path) as scratch:
        figure.savefig(scratch, dpi=140)
