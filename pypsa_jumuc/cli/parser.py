"""The commands and their arguments."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

import pypsa_jumuc
from pypsa_jumuc.cli import commands, flags
from pypsa_jumuc.cli.output import EXIT_CODES
from pypsa_jumuc.inputs.options import OPTION_FIELDS
from pypsa_jumuc.runs.assess import ASSESS_OPTIONS


def build_parser() -> argparse.ArgumentParser:
    style: dict[str, Any] = {
        "epilog": EXIT_CODES,
        "formatter_class": argparse.RawDescriptionHelpFormatter,
    }
    parser = argparse.ArgumentParser(
        prog="pypsa-jumuc",
        description="Plan outages and unit commitment together, for the worst forecast errors.",
        **style,
    )
    parser.add_argument("--version", action="version", version=pypsa_jumuc.__version__)
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, run: Any, text: str) -> argparse.ArgumentParser:
        sub = subparsers.add_parser(name, help=text, description=text, allow_abbrev=False, **style)
        sub.set_defaults(run=run)
        if name != "demo":
            sub.add_argument(
                "network", type=Path, metavar="NETWORK", help="a .nc file or a CSV folder"
            )
        sub.add_argument("--json", action="store_true", help="print the result as JSON")
        return sub

    demo = command(
        "demo", commands.demo, "Plan the RTS-79 test system, with 5 percent reserve and two crews."
    )
    demo.add_argument("--hours", type=int, default=168, metavar="N", help="horizon (default: 168)")
    solve = command("solve", commands.solve, "Plan a network and save it with its results.")
    for sub in (demo, solve):
        sub.add_argument(
            "--output",
            type=Path,
            required=sub is solve,
            metavar="OUT.nc",
            help="where to save the solved network",
        )
        sub.add_argument("--report", type=Path, metavar="OUT.html", help="also write a report")
        sub.add_argument(
            "--schedule", type=Path, metavar="FILE", help="also write the outages as .csv or .xlsx"
        )
        flags.add_options(sub, OPTION_FIELDS)
        sub.add_argument(
            "--solver-option",
            action="append",
            default=[],
            metavar="NAME=VALUE",
            help="pass to the solver; may be repeated",
        )
    table = solve.add_argument_group("requests")
    table.add_argument(
        "--requests", type=Path, metavar="FILE", help="outage requests, as CSV or xlsx"
    )
    table.add_argument(
        "--dayfirst",
        action=argparse.BooleanOptionalAction,
        help="whether 01/02/2025 is in February",
    )
    table.add_argument(
        "--decimal",
        choices=[".", ","],
        metavar="MARK",
        help="the decimal mark, where a number could mean two things",
    )
    table.add_argument("--encoding", help="of a CSV file, such as cp1250")
    table.add_argument("--sheet", help="of a workbook with several tables")

    assess = command(
        "assess", commands.assess, "Prove the worst case of the schedule in a solved network."
    )
    flags.add_options(assess, ASSESS_OPTIONS)
    report = command(
        "report", commands.report, "Write the HTML report of a network that `solve` saved."
    )
    report.add_argument(
        "--output", type=Path, required=True, metavar="OUT.html", help="the page to write"
    )
    report.add_argument(
        "--samples", type=int, metavar="N", help="add an out-of-sample test of N samples"
    )
    return parser
