"""The command line: `pypsa-jumuc COMMAND`."""

from __future__ import annotations

from collections.abc import Sequence

from pypsa_jumuc.cli.parser import build_parser


def main(argv: Sequence[str] | None = None) -> int:
    arguments = build_parser().parse_args(argv)
    # Only now, so that help and mistyped flags do not wait for PyPSA.
    from pypsa_jumuc.cli.running import run

    return run(arguments)
