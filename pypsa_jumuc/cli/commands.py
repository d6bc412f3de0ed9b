"""What each command does."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

import pypsa

from pypsa_jumuc import examples, files
from pypsa_jumuc.cli import flags
from pypsa_jumuc.cli.output import DONE, INTERRUPTED, NO_SCHEDULE, NOT_PROVEN, Result
from pypsa_jumuc.errors import InputError
from pypsa_jumuc.results import record
from pypsa_jumuc.runs.assess import DEFAULT_GAP

_DEMO_RULES = {"reserve_factor": 1.05, "crews": 2}


def _load(path: Path) -> pypsa.Network:
    if not path.exists():
        raise InputError(f"The network {path} does not exist.")
    try:
        return pypsa.Network(path.resolve())
    except Exception as error:
        cause = str(error).strip().partition("\n")[0]
        raise InputError(f"Cannot read {path} as a PyPSA network: {cause}") from error


def demo(arguments: argparse.Namespace) -> Result:
    _check_outputs(arguments)
    n = examples.rts79(arguments.hours)
    return _plan(n, arguments, _DEMO_RULES | flags.options(arguments))


def solve(arguments: argparse.Namespace) -> Result:
    _check_outputs(arguments)
    n = _load(arguments.network)
    reading = {
        name: getattr(arguments, name) for name in ("dayfirst", "decimal", "encoding", "sheet")
    }
    if arguments.requests is not None:
        if arguments.schedule and arguments.schedule.resolve() == arguments.requests.resolve():
            raise InputError("--schedule would overwrite the requests. Choose another file.")
        n.jumuc.add_requests(arguments.requests, **reading)
    elif any(value is not None for value in reading.values()):
        raise InputError("--dayfirst, --decimal, --encoding and --sheet need --requests.")
    return _plan(n, arguments, flags.options(arguments))


def _check_outputs(arguments: argparse.Namespace) -> None:
    for name, suffixes in (
        ("output", [".nc"]),
        ("report", [".html", ".htm"]),
        ("schedule", [".csv", ".xlsx"]),
    ):
        if path := getattr(arguments, name):
            setattr(arguments, name, files.writable(path, *suffixes))


def _plan(n: pypsa.Network, arguments: argparse.Namespace, options: dict[str, Any]) -> Result:
    status, condition = n.jumuc_optimize(**options)
    ending = {"status": status, "condition": condition}
    if status != "ok":
        code = INTERRUPTED if condition == "user_interrupt" else NO_SCHEDULE
        return code, ending | {
            "error": f"No schedule was found ({condition}); nothing was written."
        }
    if arguments.output:
        with files.replacing(arguments.output) as scratch:
            n.export_to_netcdf(scratch)
    if arguments.schedule:
        n.jumuc.export_schedule(arguments.schedule)
    if arguments.report:
        n.jumuc.report(arguments.report)
    code = {"optimal": DONE, "user_interrupt": INTERRUPTED}.get(condition, NOT_PROVEN)
    views = ("schedule", "costs", "summary", "shedding")
    return code, ending | {view: getattr(n.jumuc, view) for view in views}


def assess(arguments: argparse.Namespace) -> Result:
    options = flags.options(arguments)
    result = _load(arguments.network).jumuc.assess(**options)
    proven = result["gap"] <= options.get("gap", DEFAULT_GAP)
    return DONE if proven else NOT_PROVEN, {"assessment": result, "shedding": result.shedding}


def report(arguments: argparse.Namespace) -> Result:
    path, n = files.writable(arguments.output, ".html", ".htm"), _load(arguments.network)
    record.read(n)
    simulation = None if arguments.samples is None else n.jumuc.simulate(arguments.samples)
    return DONE, {"report": str(n.jumuc.report(path, simulation))}
