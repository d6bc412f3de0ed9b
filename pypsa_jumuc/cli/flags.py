"""Keywords of the Python interface as flags, and back."""

from __future__ import annotations

import argparse
import json
import logging
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pypsa_jumuc.errors import InputError, listing
from pypsa_jumuc.inputs.history.series import read_series
from pypsa_jumuc.inputs.options import OPTION_FIELDS
from pypsa_jumuc.inputs.tables.requests import END_MEANINGS

logger = logging.getLogger(__name__)

_READING = ("column", "end_is", "timezone", "dayfirst", "decimal", "encoding", "sheet")
_METAVARS = {"contingencies": "all|A,B", "checkpoint": "PATH", "solver_name": "NAME"}


def add_options(parser: argparse.ArgumentParser, names: Iterable[str]) -> None:
    group = parser.add_argument_group("options of the plan")
    for name in names:
        field = OPTION_FIELDS[name]
        kind, text = field.metadata["kind"], field.metadata["description"]
        flag = "--" + name.replace("_", "-")
        if name == "progress":
            text = "Show progress on standard error. Default: on."
        elif field.default is not None and name != "gap":
            text += f" Default: {field.default}."
        if name == "executor":
            add_executor(group, "the pieces of a long horizon. Unset: the local cores")
        elif name == "solver_options":
            group.add_argument(
                "--solver-option",
                action="append",
                metavar="NAME=VALUE",
                help="Pass to the solver; may be repeated.",
            )
        elif kind.flag_type is bool:
            group.add_argument(flag, action=argparse.BooleanOptionalAction, help=text)
        elif kind.flag_type is not None:
            metavar = None if kind.choices else _METAVARS.get(name, "N")
            group.add_argument(
                flag, type=kind.flag_type, choices=kind.choices, metavar=metavar, help=text
            )


def add_executor(parser: argparse._ActionsContainer, work: str) -> None:
    parser.add_argument(
        "--executor",
        metavar="N|ADDRESS",
        help=f"N local workers, or the address of your Dask scheduler, for {work}.",
    )


def options(arguments: argparse.Namespace) -> dict[str, Any]:
    given = {k: v for k, v in vars(arguments).items() if k in OPTION_FIELDS and v is not None}
    for setting in getattr(arguments, "solver_option", None) or []:
        name, equals, text = setting.partition("=")
        if not equals:
            raise InputError(f"--solver-option {setting} has no value. Write NAME=VALUE.")
        try:
            value = json.loads(text)
        except ValueError:
            value = text
        given.setdefault("solver_options", {})[name] = value
    return {"progress": True, **given} if "progress" in arguments else given


def add_requests(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("requests")
    add = group.add_argument
    add("--requests", type=Path, metavar="FILE", help="a CSV or xlsx table")
    add(
        "--column",
        "--columns",
        action="append",
        metavar="THEIRS=OURS",
        help="what a column of the table means, such as 'Unit code=name'; may be repeated",
    )
    add("--end-is", choices=END_MEANINGS, help="the last snapshot out, or the time of return")
    add(
        "--dayfirst",
        action=argparse.BooleanOptionalAction,
        help="whether 01/02/2025 is in February",
    )
    add(
        "--decimal",
        choices=[".", ","],
        metavar="MARK",
        help="the decimal mark, where a number could mean two things",
    )
    add("--encoding", help="of a CSV file, such as cp1250")
    add("--sheet", help="of a workbook with several tables")
    add("--timezone", metavar="ZONE", help="of the snapshots, for times that name a zone")


def reading(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `add_requests()`."""
    given = {name: value for name in _READING if (value := getattr(arguments, name)) is not None}
    if given and arguments.requests is None:
        names = listing("--" + name.replace("_", "-") for name in given)
        raise InputError(f"{names} can only be used with --requests.")
    for pair in given.pop("column", []):
        theirs, equals, ours = pair.rpartition("=")
        if not equals:
            raise InputError(f"--column {pair} has no meaning. Write THEIRS=OURS.")
        given.setdefault("columns", {})[theirs] = ours or None
    return given


def add_history(parser: argparse.ArgumentParser, required: bool = False) -> None:
    add = parser.add_argument_group("errors from history").add_argument
    for flag, text in (("--forecast", "past forecasts"), ("--actual", "what came")):
        text += ", in MW: a table with a column per asset"
        add(flag, type=Path, required=required, metavar="FILE", help=text)
    add(
        "--coverage",
        type=float,
        metavar="SHARE",
        help="of the snapshots whose errors are to lie inside the set (default: 0.9)",
    )
    add("--history-timezone", metavar="ZONE", help="of the times in these tables that name none")


def history(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `fit_errors()`; empty if none is asked for."""
    given = {name: getattr(arguments, name) for name in ("forecast", "actual", "coverage")}
    given["timezone"] = arguments.history_timezone
    given = {name: value for name, value in given.items() if value is not None}
    if given and not {"forecast", "actual"} <= set(given):
        raise InputError("To fit errors to history, give both --forecast and --actual.")
    return given


def add_samples(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("samples")
    add = group.add_argument
    add(
        "--samples",
        action="append",
        metavar="N|FILE",
        help="redispatch on N draws, or on a table of your own, with p_set by load and "
        "p_max_pu by generator; a FILE may be repeated",
    )
    add(
        "--distribution",
        choices=["set", "normal"],
        help="of the draws: 'set' keeps them within the stated errors and budgets, "
        "'normal' lets them go beyond (default: set)",
    )
    add("--sigma", type=float, metavar="N", help="their spread, in stated errors (default: 0.5)")
    add("--seed", type=int, metavar="N", help="of the draws (default: 0)")
    add_executor(group, "the samples")


def sampling(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `simulate()`; empty if none is asked for."""
    names = ("distribution", "sigma", "seed")
    draws = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    match arguments.samples:
        case [count] if re.fullmatch(r"-?\d+", count):
            return {"samples": int(count), **draws}
        case _ if draws:
            raise InputError(f"{listing('--' + name for name in draws)} needs --samples N.")
        case None:
            return {}
    notes: list[str] = []
    tables = [read_series(path, path, None, notes) for path in arguments.samples]
    for note in notes:
        logger.warning("%s", note)
    # The snapshots of a network are in UTC, without saying so.
    return {"samples": [table.tz_localize(None) for table in tables]}
