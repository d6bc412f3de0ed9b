"""Keywords of the Python interface as flags, and back."""

from __future__ import annotations

import argparse
import json
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from pypsa_jumuc.errors import InputError, listing
from pypsa_jumuc.options import AS_PLANNED, END_MEANINGS, OPTIONS, READING, Option, share

_METAVARS = {
    "contingencies": "all|A,B",
    "checkpoint": "FOLDER",
    "solver_name": "NAME",
    "crews": "N|TRADE=N,...",
    "transmission_losses": "secants|N",
}
_EXAMPLES = {"SHARE": "0.01 or 1%", "TIME": "90, 90s, 10min or 2h"}
_METAVARS |= dict.fromkeys(("gap", "master_gap", "inexact_gap", "oa_gap", "max_lolp"), "SHARE")
_METAVARS |= dict.fromkeys(("time_limit", "master_time_limit"), "TIME")


def add_options(
    parser: argparse.ArgumentParser, names: Iterable[str], as_planned: bool = False, **own_help: str
) -> None:
    forms = " ".join(f"A {metavar} is {forms}." for metavar, forms in _EXAMPLES.items())
    group = parser.add_argument_group("options of the plan", forms)
    own_help |= {"progress": "Show progress on standard error. Default: on."}
    for option in (OPTIONS[name] for name in names if name in OPTIONS):
        name, kind = option.name, option.kind
        flag, text = "--" + name.replace("_", "-"), own_help.get(name) or _help(option, as_planned)
        if name == "executor":
            add_executor(group, "the pieces of a long horizon")
        elif name == "solver_options":
            group.add_argument(
                "--solver-option",
                action="append",
                metavar="NAME=VALUE",
                help="Pass to the solver; may be repeated.",
            )
        elif kind.flag_type is bool:
            group.add_argument(flag, action=argparse.BooleanOptionalAction, help=text)
        elif kind.choices:
            group.add_argument(flag, choices=kind.choices, help=text)
        elif kind.flag_type is not None:
            metavar = _METAVARS.get(name, "N")
            group.add_argument(
                flag, type=_reader(kind.flag_type, metavar), metavar=metavar, help=text
            )


def _help(option: Option, as_planned: bool) -> str:
    default = option.unset or option.default
    if as_planned and option.name in AS_PLANNED:
        default = "the plan's"
    elif isinstance(default, bool):
        default = "on" if default else "off"
    return option.description + f" Default: {default}." * (default is not None)


def _reader(read: Callable[[str], Any], metavar: str) -> Callable[[str], Any]:
    def value_of(text: str) -> Any:
        try:
            return read(text)
        except ValueError:
            forms = (_EXAMPLES | {"N": "a whole number" if read is int else "a number"}).get(
                metavar, metavar
            )
            raise argparse.ArgumentTypeError(f"cannot read '{text}'. Write {forms}.") from None

    return value_of


def add_executor(parser: argparse._ActionsContainer, work: str) -> None:
    parser.add_argument(
        "--executor",
        metavar="N|ADDRESS",
        help=f"N local workers, or the address of your Dask scheduler, for {work}.",
    )


def options(arguments: argparse.Namespace) -> dict[str, Any]:
    given = {k: v for k, v in vars(arguments).items() if k in OPTIONS and v is not None}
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


def add_requests(parser: argparse.ArgumentParser, required: bool = False) -> None:
    group = parser.add_argument_group("requests")
    group.add_argument(
        "--requests", type=Path, required=required, metavar="FILE", help="a CSV or xlsx table"
    )
    group.add_argument(
        "--end-is", choices=END_MEANINGS, help="the last snapshot out, or the time of return"
    )
    _add_reading(group, "of the snapshots, for times that name a zone", "")


def _add_reading(group: argparse._ArgumentGroup, zone_help: str, *prefixes: str) -> None:
    """The flags that settle what a table leaves open. The first prefix names their results."""

    def add(*names: str, **settings: Any) -> None:
        group.add_argument(
            *(f"--{prefix}{name}" for prefix in prefixes for name in names), **settings
        )

    add(
        "columns", "column", action="append", metavar="THEIRS=OURS",
        help="what a column of the table means, such as 'Unit code=name'; may be repeated",
    )  # fmt: skip
    add("dayfirst", action=argparse.BooleanOptionalAction, help="whether 01/02/2025 is in February")
    add("decimal", choices=[".", ","], metavar="MARK", help="where a number could mean two things")
    add("encoding", metavar="NAME", help="of a CSV file, such as cp1250")
    add("sheet", metavar="NAME", help="of a workbook with several tables")
    add("timezone", metavar="ZONE", help=zone_help)


def _reading(arguments: argparse.Namespace, prefix: str = "") -> dict[str, Any]:
    given = {name: getattr(arguments, prefix + name, None) for name in (*READING, "end_is")}
    pairs = [pair.rpartition("=") for pair in given["columns"] or []]
    for _, equals, text in pairs:
        if not equals:
            raise InputError(f"--column {text} has no meaning. Write THEIRS=OURS.")
    given["columns"] = {theirs: ours or None for theirs, _, ours in pairs} or None
    return {name: value for name, value in given.items() if value is not None}


def reading(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `add_requests()`."""
    if (given := _reading(arguments)) and arguments.requests is None:
        names = listing(
            "--" + name.replace("_", "-").removesuffix("s" * (name == "columns")) for name in given
        )
        raise InputError(f"{names} can only be used with --requests.")
    return given


def add_history(parser: argparse.ArgumentParser, is_the_only_table: bool = False) -> None:
    group = parser.add_argument_group("errors from history")
    for flag, text in (("--forecast", "past forecasts"), ("--actual", "what came")):
        text += ", in MW: a table with a column per asset"
        group.add_argument(flag, type=Path, required=is_the_only_table, metavar="FILE", help=text)
    group.add_argument(
        "--coverage",
        type=_reader(share, "SHARE"),
        metavar="SHARE",
        help="of the snapshots in which the errors are to lie within the fit (default: 0.9)",
    )
    prefixes = ["history-", ""][: 1 + is_the_only_table]
    _add_reading(group, "of the times in these tables that name none", *prefixes)


def history(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `fit_errors()`; empty if none is asked for."""
    given = {name: getattr(arguments, name) for name in ("forecast", "actual", "coverage")}
    given = {name: value for name, value in given.items() if value is not None}
    given |= _reading(arguments, "history_")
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
    _add_reading(group, "of the snapshots, for times that name a zone", "")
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
    return {"samples": arguments.samples, **_reading(arguments)}
