"""The command line: `pypsa-jumuc demo | solve | assess | report`."""

from __future__ import annotations

import argparse
import json
import logging
import sys
import warnings
from collections.abc import Iterable, Sequence
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import pandas as pd
import pypsa

import pypsa_jumuc
from pypsa_jumuc import files
from pypsa_jumuc.errors import InputError
from pypsa_jumuc.inputs.options import OPTION_FIELDS
from pypsa_jumuc.results import record
from pypsa_jumuc.robust.solving.highs import SolverFailure
from pypsa_jumuc.runs.assess import ASSESS_OPTIONS, DEFAULT_GAP

DONE, NO_SCHEDULE, BAD_INPUT, NOT_PROVEN, INTERRUPTED = 0, 1, 2, 3, 130
_EXIT_CODES = """exit codes:
  0    done; any bound is proven to the gap asked for
  1    no schedule was found, or the solver failed
  2    bad input; nothing was written
  3    a usable result, but not proven to the gap asked for
  130  interrupted; the best schedule so far was saved, if there was one"""
_DEMO_RULES = {"reserve_factor": 1.05, "crews": 2}

Result = tuple[int, dict[str, Any]]


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    logging.basicConfig(format="%(levelname)s: %(message)s", level=logging.WARNING, force=True)
    logging.getLogger("pypsa").setLevel(logging.ERROR)
    try:
        # Standard output carries the result alone.
        with warnings.catch_warnings(), redirect_stdout(sys.stderr):
            warnings.simplefilter("ignore", FutureWarning)
            code, result = arguments.run(arguments)
    except (InputError, OSError) as error:
        code, result = BAD_INPUT, {"error": str(error)}
    except SolverFailure as error:
        code, result = NO_SCHEDULE, {"error": str(error)}
    except KeyboardInterrupt:
        code, result = INTERRUPTED, {"error": "Interrupted."}
    if "error" in result:
        print(f"pypsa-jumuc: {result['error']}", file=sys.stderr)
    if arguments.json:
        print(json.dumps({key: _plain(value) for key, value in result.items()}, indent=2))
    elif "error" not in result:
        print("\n\n".join(_text(key, value) for key, value in result.items()))
    return code


def _parser() -> argparse.ArgumentParser:
    style: dict[str, Any] = {
        "epilog": _EXIT_CODES,
        "formatter_class": argparse.RawDescriptionHelpFormatter,
    }
    parser = argparse.ArgumentParser(
        prog="pypsa-jumuc",
        description="Plan outages and unit commitment together, for the worst forecast errors.",
        **style,
    )
    parser.add_argument("--version", action="version", version=pypsa_jumuc.__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, run: Any, text: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=text, description=text, allow_abbrev=False, **style)
        sub.set_defaults(run=run)
        if name != "demo":
            sub.add_argument(
                "network", type=Path, metavar="NETWORK", help="a .nc file or a CSV folder"
            )
        sub.add_argument("--json", action="store_true", help="print the result as JSON")
        return sub

    demo = command(
        "demo", _demo, "Plan the RTS-79 test system, with 5 percent reserve and two crews."
    )
    demo.add_argument("--hours", type=int, default=168, metavar="N", help="horizon (default: 168)")
    solve = command("solve", _solve, "Plan a network and save it with its results.")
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
        _add_option_flags(sub, OPTION_FIELDS)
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

    assess = command("assess", _assess, "Prove the worst case of the schedule in a solved network.")
    _add_option_flags(assess, ASSESS_OPTIONS)
    report = command("report", _report, "Write the HTML report of a network that `solve` saved.")
    report.add_argument(
        "--output", type=Path, required=True, metavar="OUT.html", help="the page to write"
    )
    report.add_argument(
        "--samples", type=int, metavar="N", help="add an out-of-sample test of N samples"
    )
    return parser


def _add_option_flags(parser: argparse.ArgumentParser, names: Iterable[str]) -> None:
    group = parser.add_argument_group("options of the plan")
    for name in names:
        field = OPTION_FIELDS[name]
        kind, text = field.metadata["kind"], field.metadata["description"]
        flag = "--" + name.replace("_", "-")
        if name == "progress":
            text = "Show progress on standard error. Default: on."
        elif field.default is not None and name != "gap":
            text += f" Default: {field.default}."
        if kind.flag_type is bool:
            group.add_argument(flag, action=argparse.BooleanOptionalAction, help=text)
        elif kind.flag_type is not None:
            metavar = None if kind.choices else "NAME" if kind.flag_type is str else "N"
            group.add_argument(
                flag, type=kind.flag_type, choices=kind.choices, metavar=metavar, help=text
            )


def _options(arguments: argparse.Namespace) -> dict[str, Any]:
    options = {k: v for k, v in vars(arguments).items() if k in OPTION_FIELDS and v is not None}
    for setting in getattr(arguments, "solver_option", []):
        name, equals, text = setting.partition("=")
        if not equals:
            raise InputError(f"--solver-option {setting} has no value. Write NAME=VALUE.")
        try:
            value = json.loads(text)
        except ValueError:
            value = text
        options.setdefault("solver_options", {})[name] = value
    return {"progress": True, **options}


def _load(path: Path) -> pypsa.Network:
    if not path.exists():
        raise InputError(f"The network {path} does not exist.")
    try:
        return pypsa.Network(path.resolve())
    except Exception as error:
        cause = str(error).strip().partition("\n")[0]
        raise InputError(f"Cannot read {path} as a PyPSA network: {cause}") from error


def _demo(arguments: argparse.Namespace) -> Result:
    _check_outputs(arguments)
    n = pypsa_jumuc.examples.rts79(arguments.hours)
    return _plan(n, arguments, _DEMO_RULES | _options(arguments))


def _solve(arguments: argparse.Namespace) -> Result:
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
    return _plan(n, arguments, _options(arguments))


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


def _assess(arguments: argparse.Namespace) -> Result:
    options = _options(arguments)
    result = _load(arguments.network).jumuc.assess(**options)
    proven = result["gap"] <= options.get("gap", DEFAULT_GAP)
    return DONE if proven else NOT_PROVEN, {"assessment": result, "shedding": result.shedding}


def _report(arguments: argparse.Namespace) -> Result:
    path, n = files.writable(arguments.output, ".html", ".htm"), _load(arguments.network)
    record.read(n)
    simulation = None if arguments.samples is None else n.jumuc.simulate(arguments.samples)
    return DONE, {"report": str(n.jumuc.report(path, simulation))}


def _plain(value: Any) -> Any:
    """Missing and infinite numbers become null."""
    if isinstance(value, pd.DataFrame | pd.Series):
        orient = "records" if isinstance(value, pd.DataFrame) else "index"
        return json.loads(value.to_json(orient=orient, date_format="iso", date_unit="s"))
    return value


def _text(title: str, value: Any) -> str:
    if isinstance(value, pd.DataFrame):
        body = (
            "none"
            if value.empty
            else value.to_string(index=False, float_format="{:,.2f}".format, na_rep="-")
        )
    elif isinstance(value, pd.Series):
        shown = {
            key: f"{item:.3%}"
            if key == "gap"
            else f"{item:,.2f}"
            if isinstance(item, float)
            else item
            for key, item in value.items()
            if key not in ("condition", "reason", "stale")
        }
        body = pd.Series(shown).to_string()
    else:
        return f"{title}: {value}"
    return f"{title.capitalize()}\n{body}"
